import { Client } from 'undici';
import { describe, expect, it, onTestFinished } from 'vitest';
import { basic, type Visitor } from '../support/client.js';
import { MINUTE, passTime } from '../support/clock.js';
import { startPostern, USERS } from '../support/postern.js';

const statuses = async (...visitors: Visitor[]) =>
  Promise.all(visitors.map(async (visitor) => (await visitor.send('/')).status));

describe('a session', () => {
  it('gets a new id at each login, and the old id is worthless', async () => {
    const postern = await startPostern();
    const visitor = postern.visitor();
    visitor.cookies.set('postern_session', 'chosen-by-somebody-else');
    await visitor.signIn('bob', 'builder');
    const first = visitor.cookieHeader;
    await visitor.signIn('alice', 'wonderland');
    for (const cookie of ['postern_session=chosen-by-somebody-else', first]) {
      expect((await postern.send('/', { headers: { cookie } })).status).toBe(401);
    }
    expect(postern.app.requests).toEqual([]);
    expect(await statuses(visitor)).toEqual([200]);
  });

  it('ends when it is idle, and at its lifetime however busy', async () => {
    const postern = await startPostern({ session: { idleTimeout: '30m', maxLifetime: '1h' } });
    const [busy, idle] = [await postern.signedIn(), await postern.signedIn()];
    passTime(25 * MINUTE);
    expect(await statuses(busy)).toEqual([200]);
    passTime(25 * MINUTE);
    expect(await statuses(busy, idle)).toEqual([200, 401]);
    passTime(11 * MINUTE);
    expect(await statuses(busy)).toEqual([401]);
    expect(postern.app.requests).toHaveLength(2);
  });

  it('follows its user through reloads: new roles, then a new password', async () => {
    const postern = await startPostern();
    const [alice, bob] = [await postern.signedIn(), await postern.signedIn('bob', 'builder')];
    await postern.reload({ users: [{ ...USERS[0], roles: ['GUEST'] }], secret: 's'.repeat(32) });
    expect((await alice.send('/')).json().headers['x-forwarded-roles']).toBe('GUEST');
    expect(await statuses(bob)).toEqual([401]);

    await postern.reload({ users: [{ ...USERS[0], password: '{noop}changed' }] });
    expect(await statuses(alice)).toEqual([401]);
    await postern.reload({});
    expect(await statuses(alice, bob)).toEqual([401, 401]);
    expect(postern.events('session_ended')).toHaveLength(2);
    expect(postern.app.requests).toHaveLength(1);
  });

  it('has the cookie that the file describes', async () => {
    const cookie = { name: 'sid', sameSite: 'strict', secure: true, domain: 'example.com' };
    const postern = await startPostern({ session: { cookie } });
    const visitor = postern.visitor();
    expect((await visitor.signIn('bob', 'builder')).headers['set-cookie']).toEqual([
      expect.stringMatching(/^sid=.*; Domain=example.com; Path=\/; HttpOnly; Secure; SameSite=Strict$/),
    ]);
    visitor.cookies.set('theme', 'dark');
    expect((await visitor.send('/')).json().headers.cookie).toBe('theme=dark');
  });

  it('is neither read nor made on a stateless chain', async () => {
    const postern = await startPostern({ chains: [{ match: { path: '/api/**' }, stateless: true }] });
    const visitor = await postern.signedIn();
    expect((await visitor.open('/api/x')).status).toBe(401);
    expect(postern.app.requests).toEqual([]);
    const response = await visitor.send('/api/x', { headers: basic('bob', 'builder') });
    expect(response.headers['set-cookie']).toBeUndefined();
    expect(response.json().headers.cookie).toBeUndefined();
  });
});

describe('maxPerUser', () => {
  it('evicts the least recently used session, and tells its browser why', async () => {
    const postern = await startPostern({ session: { maxPerUser: 2 } });
    const [first, second, bob] = [
      await postern.signedIn(),
      await postern.signedIn(),
      await postern.signedIn('bob', 'builder'),
    ];
    passTime(1000);
    await first.send('/');
    const third = await postern.signedIn('ALICE');
    expect(await statuses(first, second, third, bob)).toEqual([200, 401, 200, 200]);
    expect((await second.open('/login')).text).toContain('signed in on another device');
  });

  it('refuses a login until a place is free, but not one from a counted session', async () => {
    const postern = await startPostern({ session: { maxPerUser: 1, whenFull: 'refuseLogin' } });
    const [first, second] = [await postern.signedIn(), postern.visitor()];
    expect((await second.signIn('alice', 'wonderland')).headers.location).toBe('/login?error=too_many_sessions');
    expect((await first.signIn('alice', 'wonderland')).headers.location).toBe('/');
    expect(await statuses(first, second)).toEqual([200, 401]);

    await first.open('/logout', { method: 'POST' });
    expect((await second.signIn('alice', 'wonderland')).headers.location).toBe('/');
    passTime(31 * MINUTE);
    expect((await first.signIn('alice', 'wonderland')).headers.location).toBe('/');
  });

  it.each(['evictOldest', 'refuseLogin'])('holds under parallel logins with %s', async (whenFull) => {
    const postern = await startPostern({ session: { maxPerUser: 3, whenFull } });
    const visitors = Array.from({ length: 20 }, postern.visitor);
    await Promise.all(visitors.map((visitor) => visitor.signIn('alice', 'wonderland')));
    expect((await statuses(...visitors)).filter((status) => status === 200)).toHaveLength(3);
  });
});

it('one connection is judged anew for each cookie, password and change of state that it brings', async () => {
  const postern = await startPostern({ server: { trustedProxies: '127.0.0.1' }, throttle: { perUser: 1 } });
  const [alice, bob] = [await postern.signedIn(), await postern.signedIn('bob', 'builder')];
  const connection = new Client(postern.url);
  onTestFinished(() => connection.destroy());
  const userOf = async (headers: Record<string, string>) => {
    const { statusCode, body } = await connection.request({ method: 'GET', path: '/', headers });
    return JSON.parse(await body.text()).headers?.['x-forwarded-user'] ?? statusCode;
  };

  const cookie = alice.cookieHeader;
  expect([await userOf({ cookie }), await userOf({ cookie: bob.cookieHeader }), await userOf({})]).toEqual([
    'alice',
    'bob',
    401,
  ]);
  expect(await userOf({ cookie })).toBe('alice');
  await alice.open('/logout', { method: 'POST' });
  expect([await userOf({ cookie }), await userOf({ cookie: bob.cookieHeader })]).toEqual([401, 'bob']);
  passTime(31 * MINUTE);
  expect(await userOf({ cookie: bob.cookieHeader })).toBe(401);

  const from = (address: string, password: string) => userOf({ ...basic('bob', password), 'x-forwarded-for': address });
  expect([
    await from('192.0.2.1', 'wrong'),
    await from('192.0.2.2', 'builder'),
    await from('192.0.2.1', 'builder'),
  ]).toEqual([401, 'bob', 429]);
  expect(postern.app.requests).toHaveLength(5);
});
