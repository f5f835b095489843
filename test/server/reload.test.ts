import { appendFileSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import type { ServerResponse } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { loadFile } from '../../src/config/load.js';
import { configSchema } from '../../src/gateway/schema.js';
import { startServer } from '../../src/server/server.js';
import { startApp } from '../support/app.js';
import { basic, send } from '../support/client.js';
import { startPostern, USERS } from '../support/postern.js';
import { scratch } from '../support/scratch.js';

const opening = (path: string) => `rules:\n  - { path: ${path}, access: permitAll }\n`;

/** Serves `folder`/postern.yaml with the upstream from outside it, so that even an empty file would be valid. */
async function serve(folder: string, afterLoad = () => {}) {
  const app = await startApp();
  const file = join(folder, 'postern.yaml');
  const overrides = [
    { path: ['upstream', 'url'], value: app.url, origin: 'the test' },
    { path: ['server', 'listen'], value: '127.0.0.1:0', origin: 'the test' },
  ];
  const load = () => {
    const loaded = loadFile(file, configSchema, { overrides });
    afterLoad();
    return loaded;
  };
  const log: string[] = [];
  const server = await startServer(load, { logDestination: { write: (line) => log.push(line) } });
  onTestFinished(() => server.close());
  const status = async (path: string) => (await send(server.url, path)).status;
  const count = (text: string) => log.filter((line) => line.includes(text)).length;
  return { file, server, status, count };
}

describe('a change on disk', () => {
  it('applies each swap of a linked folder, as a ConfigMap makes them, and keeps the last good file', async () => {
    const folder = scratch();
    const swap = (version: number, text: string) => {
      mkdirSync(join(folder, `..${version}`));
      writeFileSync(join(folder, `..${version}`, 'postern.yaml'), text);
      symlinkSync(`..${version}`, join(folder, '..data_tmp'));
      renameSync(join(folder, '..data_tmp'), join(folder, '..data'));
      rmSync(join(folder, `..${version - 1}`), { recursive: true, force: true });
    };
    swap(0, opening('/v0'));
    symlinkSync('..data/postern.yaml', join(folder, 'postern.yaml'));
    const { status, count } = await serve(folder);

    for (const version of [1, 2, 3]) {
      swap(version, opening(`/v${version}`));
      await expect.poll(() => status(`/v${version}`)).toBe(200);
      expect(await status(`/v${version - 1}`)).toBe(401);
    }
    swap(4, `${opening('/v4')}ignroe: []\n`);
    await expect.poll(() => count('postern.yaml:3:1')).toBe(1);
    expect([await status('/v3'), await status('/v4')]).toEqual([200, 401]);
    expect(count('Reloaded')).toBe(3);
  });

  it('is not applied while the file is gone, empty or half written', async () => {
    const { file, status, count } = await serve(scratch({ 'postern.yaml': opening('/old') }));
    renameSync(file, `${file}~`);
    await sleep(600);
    writeFileSync(file, '');
    await sleep(2200);
    // Valid as it stands, and wide open.
    appendFileSync(file, 'rules:\n  - access: permitAll\n');
    await sleep(600);
    appendFileSync(file, '    path: /new\n');
    await expect.poll(() => status('/new')).toBe(200);
    expect([count('Reloaded'), count('refused'), await status('/other')]).toEqual([1, 0, 401]);
  });

  it('follows a file that only a broken configuration names, and goes on following it', async () => {
    const folder = scratch({ 'postern.yaml': opening('/old') });
    const { file, server, status } = await serve(folder);
    writeFileSync(file, opening('"${file:path.txt}"'));
    expect(await server.reload()).toBe(false);

    writeFileSync(join(folder, 'path.txt'), '/first');
    await expect.poll(() => status('/first')).toBe(200);
    writeFileSync(join(folder, 'saved'), '/second');
    renameSync(join(folder, 'saved'), join(folder, 'path.txt'));
    await expect.poll(() => status('/second')).toBe(200);
  });

  it('discards a reading during which the file changed, and applies the next', async () => {
    const changes: string[] = [];
    const folder = scratch({ 'postern.yaml': opening('/old') });
    const { file, server, status } = await serve(folder, () => {
      for (const text of changes.splice(0)) appendFileSync(join(folder, 'postern.yaml'), text);
    });
    writeFileSync(file, 'rules:\n  - access: permitAll\n');
    changes.push('    path: /new\n');
    expect(await server.reload()).toBe(false);
    expect(await status('/other')).toBe(401);
    await expect.poll(() => status('/new')).toBe(200);
  });
});

describe('a reload', () => {
  it('never takes an emptied file for the defaults', async () => {
    const { file, server, status, count } = await serve(scratch({ 'postern.yaml': opening('/old') }));
    writeFileSync(file, '');
    expect(await server.reload()).toBe(false);
    expect([count('is empty'), await status('/old')]).toEqual([1, 200]);
  });

  it('drops no session and no request, new or under way', async () => {
    const held: ServerResponse[] = [];
    const postern = await startPostern(
      {},
      { handler: ({ url }, response) => (url === '/hold' ? held.push(response) : response.end()) },
    );
    const alice = await postern.signedIn();
    const slow = alice.send('/hold');
    await expect.poll(() => held).toHaveLength(1);

    const statuses = new Set<number>();
    let reloading = true;
    const traffic = Array.from({ length: 4 }, async () => {
      while (reloading) statuses.add((await alice.send('/')).status);
    });
    for (let round = 0; round < 5; round++) expect(await postern.reload({})).toBe(true);
    reloading = false;
    await Promise.all(traffic);
    held[0]?.end('finished');
    expect((await slow).text).toBe('finished');
    expect([...statuses]).toEqual([200]);
  });

  it('runs one at a time, and ends with the newest file', async () => {
    const { file, server, status, count } = await serve(scratch({ 'postern.yaml': opening('/v0') }));
    const reloads = [];
    for (let version = 1; version <= 20; version++) {
      writeFileSync(file, opening(`/v${version}`));
      reloads.push(server.reload());
      if (version % 5 === 0) await sleep(1);
    }
    expect((await Promise.all(reloads)).at(-1)).toBe(true);
    expect(await status('/v20')).toBe(200);
    expect(count('Reloaded')).toBeLessThanOrEqual(4);
  });

  it('applies nothing of a file that fails, and shows the failure in the metrics', async () => {
    const management = { listen: '127.0.0.1:0' };
    const postern = await startPostern({ management }, { files: { cert: 'not PEM' } });
    const server = { tls: { cert: 'cert', key: 'cert' } };
    expect(await postern.reload({ management, server, log: { level: 'silent' }, ignore: '/**' })).toBe(false);
    expect(postern.events('reload_failure')).toHaveLength(1);
    expect((await postern.send('/')).status).toBe(401);
    const { text } = await send(postern.server.managementUrl ?? '', '/metrics');
    expect(text).toContain('postern_last_reload_successful 0');
  });

  it('names each change that needs a restart, and applies the rest', async () => {
    const postern = await startPostern();
    const applied = await postern.reload({
      server: { listen: '127.0.0.2:0', limits: { keepAlive: '1m' } },
      management: { listen: '127.0.0.1:0' },
      store: 'redis://:hunter2@127.0.0.1:1',
      log: { access: true },
      users: [{ ...USERS[0], password: '{noop}changed' }],
    });
    expect(applied).toBe(true);
    const named = postern.logs.flatMap(({ msg }) => /change to (\S+) needs a restart/.exec(msg)?.[1] ?? []);
    expect(named).toEqual(['server.listen', 'server.limits', 'management.listen', 'store']);
    expect((await postern.send('/', { headers: basic('alice', 'changed') })).status).toBe(200);
    await expect.poll(() => postern.events('access')).toHaveLength(1);
    expect(JSON.stringify(postern.logs)).not.toContain('hunter2');
  });
});
