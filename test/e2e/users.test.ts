import { hash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { startApp } from '../support/app.js';
import { startCli } from '../support/cli.js';
import { basic, send } from '../support/client.js';
import { scratch } from '../support/scratch.js';

// The test runner has a module loader of its own, so the worker and Node's module caches need the built program.
it.each([
  ['users.mjs', 'export default'],
  ['users.cjs', 'module.exports ='],
])(
  'checks a hash on the worker thread for a user from %s, and loads that file anew when it changes',
  async (path, exporting) => {
    const source = (password: string) =>
      `${exporting} () => ({ find: (name) => ({ name, password: '$shiro1$SHA-256$1$$${hash('sha256', password, 'base64')}' }) });`;
    const app = await startApp();
    const cwd = scratch({
      'postern.yaml': `throttle: false\nuserSources: [{ module: { path: ${path} } }]`,
      [path]: source('first'),
    });
    const postern = startCli(['--upstream', app.url, '--listen', '127.0.0.1:0'], { cwd });
    const [url] = await postern.waitFor(new RegExp(`http://127\\.0\\.0\\.1:(?!${app.port}\\b)\\d+`));
    const status = async (password: string) => (await send(url, '/', { headers: basic('alice', password) })).status;

    expect([await status('first'), await status('second')]).toEqual([200, 401]);
    writeFileSync(join(cwd, path), source('second'));
    await expect.poll(() => status('second')).toBe(200);
    expect(await status('first')).toBe(401);
  },
);
