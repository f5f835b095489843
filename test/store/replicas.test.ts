import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { basic, send, Visitor } from '../support/client.js';
import { SECRET, type Settings, startPostern } from '../support/postern.js';
import { redisServer, startRedis, startSentinels } from '../support/redis.js';

type Replica = Awaited<ReturnType<typeof startPostern>>;

async function startTwo(store: unknown, settings: Settings) {
  const start = () =>
    startPostern({
      store,
      secret: SECRET,
      management: { listen: '127.0.0.1:0' },
      ignore: ['/css/**'],
      rules: [{ path: '/public', access: 'permitAll' }, { access: 'authenticated' }],
      ...settings,
    });
  const replicas = [await start(), await start()] as const;
  for (const replica of replicas) await expect.poll(() => probe(replica, '/readyz')).toBe(200);
  return replicas;
}

async function startReplicas(settings: Settings = {}) {
  const redis = await startRedis();
  onTestFinished(redis.stop);
  const [a, b] = await startTwo({ url: redis.url, prefix: 'shop:' }, settings);
  return { redis, a, b };
}

/** A browser with a copy of these cookies, whose requests the balancer sends to this replica. */
function on(replica: Replica, { cookies }: Visitor, only?: string) {
  const visitor = new Visitor(replica.url);
  for (const [name, value] of cookies) if (name === (only ?? name)) visitor.cookies.set(name, value);
  return visitor;
}

const status = async (visitor: Visitor, path = '/private') => (await visitor.send(path)).status;
const probe = async ({ server }: Replica, path: string) => (await send(server.managementUrl as string, path)).status;

async function openSocket(replica: Replica, { cookieHeader }: Visitor) {
  const server = new WebSocketServer({ server: replica.app.server });
  server.on('connection', (socket) => socket.on('message', (data) => socket.send(data)));
  const socket = new WebSocket(`${replica.url.replace('http', 'ws')}/live`, { headers: { cookie: cookieHeader } });
  onTestFinished(() => socket.terminate());
  await once(socket, 'open');
  return socket;
}

const persistent = { filters: { formLogin: true, httpBasic: true, rememberMe: { mode: 'persistent' } } };
const remembered = (replica: Replica) => replica.signedIn('alice', 'wonderland', { 'remember-me': 'on' });

describe.skipIf(!redisServer)('two replicas on one Redis', () => {
  test('a sign-in on one holds on the other at once, and a logout within a second, for its WebSocket too', async () => {
    const { a, b } = await startReplicas();
    const alice = await a.signedIn();
    const elsewhere = on(b, alice);
    expect((await elsewhere.send('/private')).json().headers['x-forwarded-user']).toBe('alice');
    const socket = await openSocket(b, alice);

    await alice.open('/logout', { method: 'POST' });
    await sleep(1000);
    expect(await status(elsewhere)).toBe(401);
    expect(b.app.requests).toHaveLength(1);
    await expect.poll(() => socket.readyState).toBe(WebSocket.CLOSED);
  });

  test('a busy session costs Redis a few commands, not one for each request', async () => {
    const { a, redis } = await startReplicas();
    const alice = await a.signedIn();
    await redis.cli('config', 'resetstat');
    const started = performance.now();
    for (let round = 0; round < 10; round++) await Promise.all(Array.from({ length: 20 }, () => status(alice)));
    const reads = Number(/cmdstat_get:calls=(\d+)/.exec(await redis.cli('info', 'commandstats'))?.[1]);
    expect(a.app.requests).toHaveLength(200);
    expect(reads).toBeLessThan(10 + (performance.now() - started) / 500);
  });

  test.each(['evictOldest', 'refuseLogin'])('parallel logins leave maxPerUser sessions with %s', async (whenFull) => {
    const { a, b } = await startReplicas({ session: { maxPerUser: 2, whenFull }, throttle: false });
    const visitors = Array.from({ length: 12 }, (_, index) => (index % 2 ? a : b).visitor());
    const answers = await Promise.all(visitors.map((visitor) => visitor.signIn('alice', 'wonderland')));
    expect(answers.map(({ status }) => status)).toEqual(visitors.map(() => 302));
    const admitted = answers.filter(({ headers }) => !headers.location?.includes('error'));
    expect(admitted).toHaveLength(whenFull === 'refuseLogin' ? 2 : 12);

    await sleep(1000);
    for (const replica of [a, b]) {
      const statuses = await Promise.all(visitors.map((visitor) => status(on(replica, visitor))));
      expect(statuses.sort()).toEqual([200, 200, ...Array(10).fill(401)]);
    }
  });

  test('a persistent remember-me cookie works in parallel on both, and a logout on one ends it on the other', async () => {
    const { a, b } = await startReplicas(persistent);
    const alice = await remembered(a);
    const tabs = Array.from({ length: 20 }, (_, index) => on(index % 2 ? a : b, alice, 'remember-me'));
    expect(await Promise.all(tabs.map((tab) => status(tab)))).toEqual(tabs.map(() => 200));
    const tokens = new Set([alice, ...tabs].map(({ cookies }) => cookies.get('remember-me')));
    expect(tokens.size).toBe(2);

    const latest = tabs.find(
      ({ cookies }) => cookies.get('remember-me') !== alice.cookies.get('remember-me'),
    ) as Visitor;
    await on(a, latest).open('/logout', { method: 'POST' });
    expect(await status(on(b, latest, 'remember-me'))).toBe(401);
  });

  test('failures on both count together, even in parallel', async () => {
    const { a, b } = await startReplicas({ throttle: { perUser: 4 } });
    const guess = async (replica: Replica, password: string) =>
      (await replica.send('/private', { headers: basic('alice', password) })).status;
    const statuses = await Promise.all(
      Array.from({ length: 12 }, (_, index) => guess(index % 2 ? a : b, `no ${index}`)),
    );
    expect(statuses.sort()).toEqual([...Array(4).fill(401), ...Array(8).fill(429)]);
    expect([await guess(a, 'wonderland'), await guess(b, 'wonderland')]).toEqual([429, 429]);
    expect([...a.app.requests, ...b.app.requests]).toEqual([]);
  });

  test('every key has the prefix and a time to live, and nothing in Redis works as a cookie', async () => {
    const { a, redis } = await startReplicas({ ...persistent, session: { maxPerUser: 3 } });
    const alice = await remembered(a);
    await a.visitor().signIn('bob', 'a wrong password');
    const keys = (await redis.cli('keys', '*')).split('\n');
    expect(new Set(keys.map((key) => key.split(':')[1])).size).toBeGreaterThanOrEqual(4);
    let dump = '';
    for (const key of keys) {
      expect(key).toMatch(/^shop:/);
      expect(Number(await redis.cli('pttl', key))).toBeGreaterThan(0);
      dump += `${key} ${await redis.cli('get', key)}\n`;
    }
    const parts = [...alice.cookies.values()].flatMap((value) => value.match(/[\w-]{16,}/g) ?? []);
    expect(parts.length).toBeGreaterThanOrEqual(2);
    for (const secret of [...parts, 'wonderland', 'a wrong password']) expect(dump).not.toContain(secret);
    for (const word of dump.match(/[\w-]{16,}/g) ?? []) {
      const cookie = `postern_session=${word}; remember-me=${word}`;
      expect((await a.send('/private', { headers: { cookie } })).status).toBe(401);
    }
  });

  test.each(['down', 'silent'])(
    'while Redis is %s, nobody passes or is signed out, and open paths go on',
    async (state) => {
      const { a, b, redis } = await startReplicas(persistent);
      const alice = await remembered(a);
      const cookies = alice.cookieHeader;
      const socket = await openSocket(a, alice);
      await redis.cli('save');
      await (state === 'down' ? redis.kill() : redis.freeze());
      await sleep(500);

      const refused = await Promise.all([
        alice.open('/private'),
        alice.open('/logout', { method: 'POST' }),
        on(b, alice).send('/private'),
        on(b, alice, 'remember-me').send('/private'),
        b.visitor().signIn('bob', 'builder'),
      ]);
      expect(refused.map(({ status, headers }) => [status, headers['set-cookie']])).toEqual(
        refused.map(() => [503, undefined]),
      );
      expect([...a.app.requests, ...b.app.requests]).toEqual([]);
      for (const visitor of [alice, a.visitor()]) {
        expect([await status(visitor, '/public'), await status(visitor, '/css/a.css')]).toEqual([200, 200]);
      }
      expect(a.app.requests.filter(({ headers }) => headers['x-forwarded-user'])).toEqual([]);
      expect([await probe(a, '/readyz'), await probe(a, '/healthz'), await probe(a, '/metrics')]).toEqual([
        503, 200, 200,
      ]);

      await (state === 'down' ? redis.restart() : redis.thaw());
      for (const replica of [a, b]) await expect.poll(() => probe(replica, '/readyz')).toBe(200);
      expect(alice.cookieHeader).toBe(cookies);
      expect([await status(alice), await status(on(b, alice, 'postern_session'))]).toEqual([200, 200]);
      socket.send('still here');
      expect(String((await once(socket, 'message'))[0])).toBe('still here');
    },
  );

  test('through a Sentinel failover a session is never refused, and works again by itself', async () => {
    const { master, replica, options, stop } = await startSentinels({ failAfter: 1500 });
    onTestFinished(stop);
    const [a, b] = await startTwo(options, {});
    const alice = await a.signedIn();
    await expect.poll(() => replica.cli('keys', 'postern:session:*')).not.toBe('');
    await master.kill();
    const seen = new Set<number>();
    const statuses = async () => {
      const both = [await status(alice), await status(on(b, alice))];
      for (const one of both) seen.add(one);
      return both;
    };
    await expect.poll(statuses).toEqual([503, 503]);
    await expect.poll(statuses, { timeout: 40_000 }).toEqual([200, 200]);
    expect(seen).toEqual(new Set([503, 200]));
    expect(await status(on(a, await b.signedIn('bob', 'builder')))).toBe(200);
  });
});
