import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { basic } from '../support/client.js';
import { type Settings, startPostern } from '../support/postern.js';

const bob = basic('bob', 'builder');

function withModule(source: string, custom: Settings = {}, settings: Settings = {}) {
  const files = { 'mine.mjs': source };
  return startPostern(
    { ...settings, filters: { ...settings.filters, custom: { module: './mine.mjs', ...custom } } },
    { files },
  );
}

describe('a custom filter', () => {
  it('gets its options, and may reply, add headers or let the request go on', async () => {
    const postern = await withModule(
      `export default ({ tenant }) => (exchange) => {
        if (exchange.params.has('tea')) return { status: 418, headers: { 'X-Pot': ['a', 'b'] }, body: exchange.path };
        exchange.addRequestHeader('X-Tenant', tenant + ' ' + exchange.identity.name);
        exchange.addResponseHeader('X-Seen', exchange.header('X-Tenant'));
      };`,
      { options: { tenant: 'acme' } },
    );
    expect(await postern.send('/a%20b?tea')).toMatchObject({ status: 418, text: '/a b', headers: { 'x-pot': 'a, b' } });
    expect(postern.app.requests).toEqual([]);
    const response = await postern.send('/', { headers: { ...bob, 'x-tenant': 'forged', x_tenant: 'forged' } });
    expect(response.headers['x-seen']).toBe('forged');
    expect(response.json().headers['x-tenant']).toBe('acme bob');
    expect(response.text).not.toContain('forged');
  });

  it('may say who is asking, and the rules still decide', async () => {
    const postern = await withModule(
      `export default () => async (exchange) => {
        const role = exchange.header('x-role');
        if (role) exchange.authenticate({ name: 'robot', roles: [role], attributes: { team: 'a' } });
      };`,
      { name: 'badge', headers: 'X-Role' },
      {
        roleHierarchy: 'ADMIN > USER',
        rules: [{ access: "hasRole('USER') and principal.attributes.team == 'a'" }],
        ignore: '/open',
      },
    );
    expect([
      (await postern.send('/')).status,
      (await postern.send('/', { headers: { 'x-role': 'GUEST' } })).status,
    ]).toEqual([401, 403]);
    expect(postern.app.requests).toEqual([]);
    const { headers } = (await postern.send('/', { headers: { 'x-role': 'ADMIN' } })).json();
    expect(headers).toMatchObject({
      'x-forwarded-user': 'robot',
      'x-forwarded-roles': 'ADMIN,USER',
      'x-forwarded-auth-method': 'badge',
    });
    expect(headers['x-role']).toBeUndefined();
    expect((await postern.send('/open', { headers: { 'x-role': 'ADMIN' } })).text).not.toContain('x-role');
  });

  it('reads a bounded body, which the login and the app still get whole', async () => {
    const postern = await withModule(
      `export default () => async (exchange) => {
        const value = exchange.path === '/json' ? (await exchange.json(50)).a.b : (await exchange.form()).get('a');
        exchange.addResponseHeader('X-Read', value);
      };`,
      { before: 'csrf' },
    );
    const login = await postern.visitor().signIn('bob', 'builder', { a: 'one' });
    expect(login.headers).toMatchObject({ location: '/', 'x-read': 'one' });
    const headers = { ...bob, 'content-type': 'application/json' };
    expect((await postern.send('/json', { headers, body: ' '.repeat(51) })).status).toBe(413);
    expect((await postern.send('/json', { headers, body: '{' })).status).toBe(400);
    expect(postern.app.requests).toEqual([]);
    const response = await postern.send('/json', { headers, body: '{ "a": {"b": 2.0} }' });
    expect([response.headers['x-read'], response.json().body]).toEqual(['2', '{ "a": {"b": 2.0} }']);
  });

  it('stands where it is placed, beside filters that are off too, and never after authorization', async () => {
    const files = { 'm.mjs': 'export default () => () => {};' };
    const places = { a: {}, b: { after: 'session' }, c: { before: 'cors' }, d: { after: 'session' } };
    const custom = Object.entries(places).map(([name, place]) => ({ name, module: 'm.mjs', ...place }));
    const postern = await startPostern({ filters: { httpBasic: true, custom } }, { files });
    expect(JSON.stringify(postern.logs)).toContain('headers, c, csrf, session, b, d, httpBasic, a, authorization');
    for (const fault of [
      { after: 'authorization' },
      { before: 'formlogin' },
      { before: 'csrf', after: 'csrf' },
      { name: 'basic' },
    ]) {
      await expect(withModule(files['m.mjs'], fault)).rejects.toThrow(/filters\.custom/);
    }
  });

  it.each([
    ['throws', "throw new Error('inner detail')"],
    ['rejects', "return Promise.reject(new Error('inner detail'))"],
    ['hangs', 'return new Promise(() => {})'],
    ['returns false', 'return false'],
    ['returns half a reply', "return { body: 'no' }"],
    ['splits a header', "return { status: 200, headers: { a: 'b\\r\\nc: d' } }"],
    ['names nobody', 'exchange.authenticate({})'],
  ])('denies the request if it %s, and Postern goes on', async (_, fault) => {
    const postern = await withModule(
      `export default () => (exchange) => { if (exchange.path === '/bad') { ${fault}; } };`,
      { timeout: '100ms' },
    );
    const response = await postern.send('/bad', { headers: bob });
    expect(response.json()).toMatchObject({ status: 500, code: 'filter_failed' });
    expect(response.text).not.toContain('inner detail');
    expect(postern.app.requests).toEqual([]);
    expect((await postern.send('/', { headers: bob })).status).toBe(200);
  });

  it('can change nothing once its turn is over, nor the user that other requests share', async () => {
    const files = {
      'late.mjs': `export default () => (exchange) => {
        try { exchange.identity.roles.push('ADMIN'); } catch {}
        queueMicrotask(() => exchange.authenticate({ name: 'root', roles: ['ADMIN'] }));
      };`,
      'slow.mjs': 'export default () => () => new Promise((resolve) => setTimeout(resolve, 10));',
    };
    const filters = { custom: [{ module: 'late.mjs' }, { module: 'slow.mjs' }] };
    const postern = await startPostern({ filters, rules: [{ access: "hasRole('ADMIN')" }] }, { files });
    expect((await postern.send('/', { headers: bob })).status).toBe(403);
    expect(postern.app.requests).toEqual([]);
  });

  it.each([
    ['export default (', /failed to load/],
    ['export const x = 1;', /default export is not a function/],
    ["export default () => { throw new Error('needs options.url'); };", /needs options\.url/],
    ['export default () => 7;', /gives no filter/],
  ])('is a configuration error as %s', async (source, message) => {
    const start = withModule(source);
    await expect(start).rejects.toThrow(message);
    await expect(start).rejects.toThrow(/postern\.yaml:\d+:\d+: filters\.custom\[0\]\.module/);
  });

  it('hears the events once each, and is closed and loaded anew when its file changes', async () => {
    const source = (version: number) => `import { appendFileSync } from 'node:fs';
      const note = (text) => appendFileSync(new URL('heard.txt', import.meta.url), '${version} ' + text + '\\n');
      export default () => ({ onEvent: ({ event, user }) => note(event + ' ' + user), close: () => note('closed') });`;
    const postern = await withModule(source(1));
    const heard = () => readFileSync(join(postern.folder, 'heard.txt'), 'utf8');
    await postern.visitor().signIn('bob', 'wrong');
    writeFileSync(join(postern.folder, 'mine.mjs'), source(2));
    await expect.poll(heard).toContain('1 closed');
    await postern.signedIn();
    expect(heard()).toBe('1 login_failure bob\n1 closed\n2 login alice\n');
  });
});
