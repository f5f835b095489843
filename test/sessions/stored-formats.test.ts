import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { expect, it, onTestFinished } from 'vitest';
import { loadObject } from '../../src/config/load.js';
import { buildGateway } from '../../src/gateway/gateway.js';
import { openRuntime } from '../../src/gateway/runtime.js';
import { configSchema } from '../../src/gateway/schema.js';
import { createTelemetry } from '../../src/telemetry/telemetry.js';
import { startApp } from '../support/app.js';
import { send } from '../support/client.js';
import { passTime } from '../support/clock.js';

// What version 1 of the formats wrote, and the cookies that went with it. Every later release must open it as it is:
// never edit this sample. A new version adds one beside it.
const sample = JSON.parse(readFileSync(new URL('format-1.json', import.meta.url), 'utf8'));

async function restore(settings: object, edit = (value: string) => value) {
  passTime(sample.written + 60_000 - Date.now());
  const app = await startApp();
  const loaded = loadObject({ ...sample.config, ...settings, upstream: app.url }, configSchema);
  const runtime = await openRuntime(loaded.value, createTelemetry(loaded.value.log, { write() {} }));
  const gateway = await buildGateway(loaded, runtime);
  for (const [table, key, value] of sample.records) {
    await runtime.store.table(table, { maxEntries: 100 }).set(key, edit(value), 3_600_000);
  }
  const server = createServer(gateway.handle).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(async () => {
    server.close();
    await gateway.dispose();
    await runtime.close();
  });
  return { app, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

it.each([
  ['session', {}, 'form'],
  ['signed', { rememberMe: { mode: 'signed' } }, 'remember-me'],
  ['persistent', { rememberMe: { mode: 'persistent' } }, 'remember-me'],
])('a %s cookie of version 1 still signs its user in', async (kind, filters, method) => {
  const { url } = await restore({ filters });
  const { headers } = (await send(url, '/', { headers: { cookie: sample.cookies[kind] } })).json();
  expect(headers).toMatchObject({ 'x-forwarded-user': 'alice', 'x-forwarded-auth-method': method });
});

it('a list of sessions of version 1 still counts towards maxPerUser', async () => {
  const { url } = await restore({ session: { maxPerUser: 1, whenFull: 'refuseLogin' } });
  const login = await send(url, '/login', { json: { username: 'alice', password: 'wonderland' } });
  expect(login.json().code).toBe('too_many_sessions');
});

it('a record of an unknown version signs nobody in', async () => {
  const { app, url } = await restore({}, (value) => value.replace('"v":1', '"v":99'));
  expect((await send(url, '/', { headers: { cookie: sample.cookies.session } })).status).toBe(401);
  expect(app.requests).toEqual([]);
});
