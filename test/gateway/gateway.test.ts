import { describe, expect, it } from 'vitest';
import { startApp } from '../support/app.js';
import { basic, NAVIGATION } from '../support/client.js';
import { startPostern } from '../support/postern.js';

const [alice, bob] = [basic('alice', 'wonderland'), basic('bob', 'builder')];

describe('with no users', () => {
  it('there is one, whose generated password is in the log and outlives a reload', async () => {
    const postern = await startPostern({ users: undefined });
    const log = JSON.stringify(postern.logs);
    const password = /Using generated security password: ([\w-]{36})/.exec(log)?.[1] as string;
    expect(log).toContain('headers, csrf, session, logout, formLogin, httpBasic, authorization');
    const visitor = await postern.signedIn('user', password);
    await postern.reload({ users: undefined, session: { idleTimeout: '1h' } });
    expect((await visitor.send('/')).json().headers['x-forwarded-user']).toBe('user');
    expect((await postern.send('/', { headers: basic('user', password) })).status).toBe(200);

    await postern.reload({});
    expect([
      (await visitor.send('/')).status,
      (await postern.send('/', { headers: basic('user', password) })).status,
    ]).toEqual([401, 401]);
  });

  it('and no way to sign in there is none, and a denial is a 403', async () => {
    const postern = await startPostern({ users: undefined, filters: { formLogin: false, httpBasic: false } });
    expect(JSON.stringify(postern.logs)).not.toContain('generated security password');
    expect((await postern.send('/', { headers: NAVIGATION })).status).toBe(403);
    expect(postern.app.requests).toEqual([]);
  });
});

describe('rules', () => {
  it('deny what none of them matches, and name the one that denied in the event', async () => {
    const postern = await startPostern({ rules: [{ path: '/admin/**', method: 'GET', access: "hasRole('ADMIN')" }] });
    expect((await postern.send('/admin/x', { headers: bob })).json()).toMatchObject({
      status: 403,
      code: 'access_denied',
    });
    expect((await postern.send('/admin/x', { headers: bob, method: 'HEAD' })).status).toBe(403);
    expect((await postern.send('/other', { headers: alice })).status).toBe(403);
    expect(postern.app.requests).toEqual([]);
    expect(postern.events('denied')).toMatchObject([
      { user: 'bob', path: '/admin/x', rule: expect.stringMatching(/^rules\[0\] \(.*postern\.yaml:\d+\)$/) },
      { method: 'HEAD' },
      { user: 'alice', rule: 'no rule matches' },
    ]);
    expect((await postern.send('/admin/x', { headers: alice, method: 'HEAD' })).status).toBe(200);
  });

  it('on a host ignore letter case, a port and a final dot', async () => {
    const postern = await startPostern({
      rules: [{ host: 'admin.example.com', access: 'denyAll' }, { access: 'permitAll' }],
    });
    for (const host of ['ADMIN.example.com', 'admin.example.com:8443', 'admin.example.com.', 'Admin.Example.Com.:80']) {
      expect((await postern.send('/', { headers: { host, ...alice } })).status, host).toBe(403);
    }
    expect(postern.app.requests).toEqual([]);
    expect((await postern.send('/', { headers: { host: 'www.example.com' } })).status).toBe(200);
  });

  it("show a denied browser a page of Postern's, or the app's accessDeniedPage, with status 403", async () => {
    const rules = [{ access: "hasRole('ADMIN')" }];
    const postern = await startPostern({ rules });
    const visitor = await postern.signedIn('bob', 'builder');
    expect(await visitor.open('/x')).toMatchObject({
      status: 403,
      text: expect.stringContaining('You do not have access'),
    });
    await postern.reload({ rules, accessDeniedPage: '/denied.html' });
    expect((await visitor.send('/x')).json().code).toBe('access_denied');
    expect(postern.app.requests).toEqual([]);
    expect((await visitor.open('/x?y', { form: { secret: 'z' } })).status).toBe(403);
    expect(postern.app.requests).toMatchObject([{ method: 'GET', url: '/denied.html', body: Buffer.alloc(0) }]);
  });
});

describe('identity', () => {
  it("is sent on public paths, never on ignored ones, and the client's copies on neither", async () => {
    const postern = await startPostern({
      ignore: '/css/**',
      rules: [{ access: 'permitAll' }],
      roleHierarchy: 'USER > GUEST',
    });
    const visitor = await postern.signedIn('bob', 'builder');
    const headers = { X_Forwarded_User: 'alice', 'X-Forwarded-Roles': 'ADMIN', api_key: 'k' };
    const seen = (await visitor.send('/', { headers })).json().headers;
    expect(seen).toMatchObject({ 'x-forwarded-user': 'bob', 'x-forwarded-roles': 'GUEST,USER', api_key: 'k' });
    const ignored = (await visitor.send('/css/a.css', { headers })).json().headers;
    expect(Object.keys({ ...ignored }).filter((name) => /user|roles|cookie/.test(name))).toEqual([]);
    expect(seen.x_forwarded_user).toBeUndefined();
  });
});

describe('chains', () => {
  it('each have their own filters, rules and app', async () => {
    const api = await startApp();
    const postern = await startPostern({
      filters: { formLogin: true },
      chains: [
        {
          name: 'api',
          match: { path: '/api/**' },
          stateless: true,
          upstream: api.url,
          rules: [{ access: "hasRole('ADMIN')" }],
        },
      ],
    });
    expect((await postern.send('/', { headers: alice })).status).toBe(401);
    expect((await postern.send('/api/x', { headers: bob })).status).toBe(403);
    expect((await postern.send('/API/x', { headers: alice })).status).toBe(400);
    expect(api.requests).toEqual([]);
    expect((await postern.send('/api/x', { headers: alice })).status).toBe(200);
    expect([api.requests.length, postern.app.requests.length]).toEqual([1, 0]);
  });

  it('are refused with all of their faults in one report', async () => {
    const chains = [{ match: { path: '/a' }, stateless: true, filters: { formLogin: true, rememberMe: true } }];
    await expect(startPostern({ chains, upstream: undefined })).rejects.toThrow(
      /postern\.yaml:\d+:\d+: chains\[0\]\.filters\.formLogin: needs a session.*rememberMe: needs a session.*upstream: is not set/s,
    );
    await expect(startPostern({ chains: [{ name: 'default', match: { path: '/a' } }] })).rejects.toThrow(
      /name of another chain/,
    );
  });
});

it('warns that cookies signed with no secret end at a restart', async () => {
  const postern = await startPostern({ filters: { rememberMe: true } });
  expect(JSON.stringify(postern.logs)).toContain('secret: is not set, so remember-me cookies stop working');
});
