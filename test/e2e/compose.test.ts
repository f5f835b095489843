import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { startApp } from '../support/app.js';
import { ROOT, startCli } from '../support/cli.js';
import { basic, send } from '../support/client.js';

const folder = join(ROOT, 'examples/compose');
const { services } = parse(readFileSync(join(folder, 'compose.yaml'), 'utf8'));

describe('the Compose example', () => {
  it("publishes Postern's public port and nothing else", () => {
    expect(Object.keys(services)).toEqual(['postern', 'app']);
    expect(services.postern.ports).toEqual(['8080:8080']);
    expect(services.app).toEqual({ image: expect.any(String), networks: ['inside'] });
    expect(services.postern.networks).toContain('inside');
  });

  it('mounts a configuration that guards the app', async () => {
    const [source, target] = services.postern.volumes[0].split(':');
    expect(readFileSync(join(ROOT, 'Dockerfile'), 'utf8')).toContain(`WORKDIR ${target}\n`);
    const app = await startApp();
    const program = startCli(['--upstream', app.url, '--listen', '127.0.0.1:0'], { cwd: join(folder, source) });
    const [, password = '', url = ''] = await program.waitFor(/password: ([\w-]+).*listening on (http:[^,]+),/s);
    const headers = basic('user', password);
    expect((await send(url, '/admin/x', { headers })).status).toBe(403);
    expect((await send(url, '/', { headers })).status).toBe(200);
    expect(app.requests.map((request) => request.url)).toEqual(['/']);
  });
});
