import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { freePort } from '../support/app.js';
import { CHROMIUM, openBrowser } from '../support/browser.js';
import { ROOT, runProgram, startProgram } from '../support/cli.js';
import { send } from '../support/client.js';
import { program } from '../support/programs.js';
import { scratch } from '../support/scratch.js';
import { serve } from '../support/serving.js';

const curl = program('curl');

/** json-server from npm, as it comes, behind the example configuration. */
async function guardedApp() {
  const folder = scratch({
    'db.json': JSON.stringify({ posts: [{ id: 1, title: 'First' }], admin: [{ id: 1, key: 'classified' }] }),
  });
  const port = await freePort();
  const bin = createRequire(import.meta.url).resolve('json-server/lib/cli/bin.js');
  const app = startProgram(process.execPath, [bin, 'db.json', '--host', '127.0.0.1', '--port', String(port)], {
    cwd: folder,
    // It logs each request that reaches it, except under NODE_ENV=test.
    env: { NODE_ENV: 'production' },
  });
  const upstream = `http://127.0.0.1:${port}`;
  await expect.poll(async () => (await send(upstream, '/posts')).status, { timeout: 40_000 }).toBe(200);
  const { url } = await serve(['--config', join(ROOT, 'config.example.yaml')], { env: { APP_URL: upstream } });
  return { url, app, stored: () => readFileSync(join(folder, 'db.json'), 'utf8') };
}

describe('a third-party app behind Postern', () => {
  it.skipIf(!CHROMIUM)('works in Chromium, from a deep link to signing out', async () => {
    const { url, app, stored } = await guardedApp();
    const { context, page } = await openBrowser();
    // The app's start page links to other sites.
    await context.route(
      (address) => address.hostname !== '127.0.0.1',
      (route) => route.abort(),
    );

    await page.goto(`${url}/posts?title_like=Fir%7Ca%26b#f`);
    await page.getByLabel('Username').fill('bob');
    await page.getByLabel('Password').fill('builder');
    await page.getByLabel('Remember me').check();
    await page.getByRole('button', { name: 'Sign in' }).click();
    await page.waitForURL(`${url}/posts?title_like=Fir%7Ca%26b#f`);
    expect(await page.textContent('body')).toContain('First');

    await page.goto(url);
    await page.getByRole('link', { name: '/posts' }).waitFor();
    const created = await page.evaluate(async () => {
      const request = { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: '{"title":"Second"}' };
      return (await fetch('/posts', request)).status;
    });
    expect(created).toBe(201);
    await expect.poll(stored).toContain('Second');
    expect((await page.goto(`${url}/ADMIN/1`))?.status()).toBe(403);
    expect(await page.textContent('h1')).toBe('You do not have access');

    await context.clearCookies({ name: 'postern_session' });
    await page.goto(`${url}/posts/2`);
    expect(await page.textContent('body')).toContain('Second');
    await page.goto(`${url}/admin/1`);
    expect(page.url()).toBe(`${url}/login`);

    await page.goto(`${url}/logout`);
    await page.getByRole('button', { name: 'Sign out' }).click();
    await page.getByText('You have been signed out').waitFor();
    await page.goto(`${url}/posts/1`);
    expect(page.url()).toBe(`${url}/login`);
    expect(app.stdout).toContain('/posts/2');
    expect(app.stdout).not.toMatch(/admin\/1|posts\/1/i);
  });

  it.skipIf(!curl)('works with curl and Basic', async () => {
    const { url, app } = await guardedApp();
    const ask = async (...args: string[]) =>
      (await runProgram(curl as string, ['-s', '--noproxy', '*', '-w', ' %{http_code}', ...args])).stdout;
    expect(await ask(`${url}/admin/1?by=nobody`)).toMatch(/ 401$/);
    expect(await ask('-u', 'bob:builder', `${url}/admin/1?by=bob`)).toMatch(/ 403$/);
    expect(await ask('--anyauth', '-u', 'alice:wonderland', `${url}/admin/1?by=alice`)).toMatch(/classified.* 200$/s);
    await app.waitFor(/by=alice/);
    expect(app.stdout).not.toMatch(/by=(nobody|bob)/);
  });
});
