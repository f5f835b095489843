import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openStore, storeSchema } from '../../../src/store/open.js';
import { MAX_CALLS_UNDER_WAY } from '../../../src/store/redis/link.js';
import { StoreUnavailable } from '../../../src/store/store.js';
import { redisServer, startCluster, startRedis, startSentinels } from '../../support/redis.js';
import { scratch } from '../../support/scratch.js';
import { selfSigned } from './certificates.js';

const HOUR = 3_600_000;

async function started<T extends { stop(): Promise<void> }>(starting: Promise<T>) {
  const servers = await starting;
  onTestFinished(servers.stop);
  return servers;
}

async function open(options: unknown) {
  const lines: string[] = [];
  const note = (line: string) => void lines.push(line);
  const store = await openStore(storeSchema.parse(options), { warn: note, info: note });
  onTestFinished(() => store.close());
  return { store, lines, table: store.table('t', { maxEntries: 10 }) };
}

/** On a busy machine, finding several servers can take longer than a call waits. */
async function connected(options: unknown) {
  const opened = await open(options);
  await expect.poll(() => opened.store.ping()).toBeUndefined();
  return opened;
}

const MANUAL = readFileSync(new URL('../../../docs/redis.md', import.meta.url), 'utf8');
const ACL_RULE = /^user postern .*/m.exec(MANUAL)?.[0] as string;
const CLUSTER_RIGHTS = /In a cluster, add `(.*)`/.exec(MANUAL)?.[1] as string;

async function useEverything(options: unknown) {
  const { table } = await connected(options);
  await table.set('a', '1', HOUR);
  await table.swap('a', '1', '2', HOUR);
  await table.increment('b', 1, HOUR);
  await table.delete('a');
  expect(await table.size()).toBe(1);
}

/** Stands for a NAT or a balancer in front of Redis. */
async function startRelay(port: number) {
  const sockets: Socket[] = [];
  const relay = {
    port,
    url: '',
    sockets,
    /** The connections so far stay open, and carry nothing more. */
    forget: () => void sockets.map((socket) => socket.unpipe()),
  };
  const server = createServer((near) => {
    const far = connect(relay.port, '127.0.0.1');
    for (const socket of [near, far]) sockets.push(socket.on('error', () => socket.destroy()));
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  relay.url = `redis://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return relay;
}

describe.skipIf(!redisServer)('one server', () => {
  test('the first call connects, and closing lets a write finish and then hangs up', async () => {
    const redis = await started(startRedis());
    const relay = await startRelay(redis.port);
    const { store, table } = await open({ url: `${relay.url}/2`, prefix: 'shop:' });
    await redis.cli('ping');
    expect(relay.sockets).toEqual([]);
    await Promise.all([table.set('key', 'value', HOUR), store.close()]);
    expect(await redis.cli('-n', 2, 'keys', '*')).toBe('shop:t:key');
    await expect.poll(() => relay.sockets[0]?.destroyed).toBe(true);
    await expect(table.get('key')).rejects.toThrow('closed');
  });

  test('while it is down every call fails, the log says so once, and it comes back by itself', async () => {
    const redis = await started(startRedis());
    await redis.kill();
    const { store, table, lines } = await open(redis.url);
    const calls = [
      () => store.ping(),
      () => table.get('a'),
      () => table.set('a', '1', HOUR),
      () => table.swap('a', undefined, '1', HOUR),
      () => table.increment('a', 1, HOUR),
      () => table.delete('a'),
      () => table.size(),
    ];
    for (const call of calls) await expect(call()).rejects.toBeInstanceOf(StoreUnavailable);
    await redis.restart();
    await expect.poll(() => table.size()).toBe(0);
    expect(lines).toEqual([expect.stringContaining('ECONNREFUSED'), `Redis at ${redis.address} answers again`]);
  });

  test('while it is silent calls time out, their number is bounded, and then they fail without waiting', async () => {
    const redis = await started(startRedis());
    const { table } = await open(redis.url);
    await table.set('key', 'value', HOUR);
    redis.freeze();
    const waiting = Promise.allSettled(Array.from({ length: MAX_CALLS_UNDER_WAY }, () => table.get('key')));
    await expect(table.get('key')).rejects.toThrow('calls are waiting');
    const reasons = (await waiting).map((result) => result.status === 'rejected' && result.reason.message);
    expect(new Set(reasons)).toEqual(new Set([`Redis at ${redis.address} is unavailable: no answer within 1000 ms`]));
    const nextTurn = new Promise(setImmediate);
    await expect(Promise.race([table.delete('key'), nextTurn])).rejects.toBeInstanceOf(StoreUnavailable);
    redis.thaw();
    await expect.poll(() => table.get('key')).toBe('value');
  });

  test('a write that timed out while connecting is not sent later', async () => {
    const redis = await started(startRedis());
    const { table } = await open(redis.url);
    redis.freeze();
    await expect(table.set('key', 'value', HOUR)).rejects.toThrow('no answer');
    redis.thaw();
    await expect.poll(() => table.set('later', 'value', HOUR)).toBeUndefined();
    expect(await redis.cli('keys', '*')).toBe('postern:t:later');
  });

  test('a half-open connection is replaced, with no call to prompt it', async () => {
    const redis = await started(startRedis());
    const relay = await startRelay(redis.port);
    const { table, lines } = await open(relay.url);
    await table.set('key', 'value', HOUR);
    relay.forget();
    await expect.poll(() => lines.at(-1)).toContain('answers again');
    expect(await table.get('key')).toBe('value');
  });

  test('a good connection that the server closes is no outage', async () => {
    const redis = await started(startRedis());
    const relay = await startRelay(redis.port);
    const { table, lines } = await open(relay.url);
    await table.set('key', 'value', HOUR);
    await expect.poll(() => redis.cli('info', 'commandstats')).toMatch(/ping:calls=[2-9]/);
    await redis.cli('client', 'kill', 'type', 'normal');
    await expect.poll(() => relay.sockets.length).toBe(4);
    expect(await table.get('key')).toBe('value');
    expect(lines).toEqual([]);
  });

  test('a long pause of this process is not taken for an outage', async () => {
    const { table } = await open((await started(startRedis())).url);
    await table.set('key', 'value', HOUR);
    const answer = table.get('key');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1100);
    expect(await answer).toBe('value');
  });

  test('a server that became a replica is left for the one that its address now leads to', async () => {
    const [old, next] = await Promise.all([started(startRedis()), started(startRedis())]);
    const relay = await startRelay(old.port);
    const { table } = await open(relay.url);
    await table.set('key', '1', HOUR);
    await old.cli('replicaof', '127.0.0.1', next.port);
    await expect.poll(() => table.get('key').catch(String)).toContain('it is a replica');
    relay.port = next.port;
    await expect.poll(() => table.set('key', '2', HOUR)).toBeUndefined();
    expect(await next.cli('get', 'postern:t:key')).toBe('2');
  });

  test('a full server refuses writes, is still read, and is logged once', async () => {
    const redis = await started(startRedis());
    const { table, lines } = await open(redis.url);
    await table.set('key', 'value', HOUR);
    await redis.cli('config', 'set', 'maxmemory', 1);
    for (const key of 'abc') await expect(table.set(key, 'value', HOUR)).rejects.toBeInstanceOf(StoreUnavailable);
    expect(await table.get('key')).toBe('value');
    await table.delete('key');
    expect(lines).toEqual([expect.stringContaining('OOM')]);
  });

  test.each([
    ['a wrong password', ['requirepass other'], 'WRONGPASS'],
    ['a server that quotes the password back', ['rename-command AUTH ""'], 'unknown command'],
  ])('%s is explained without the password', async (_, config, reason) => {
    const redis = await started(startRedis({ config }));
    const { store, lines } = await open(`redis://:hunter2@${redis.address}`);
    const said = [await store.ping().catch((error) => error.stack), ...lines];
    expect(said).toEqual([expect.stringContaining(reason), expect.stringContaining(reason)]);
    expect(said.join()).not.toContain('hunter2');
  });

  test('the ACL rule in the manual allows all that the store does', async () => {
    const redis = await started(startRedis({ password: 'admin', config: [ACL_RULE] }));
    await useEverything({ url: `redis://postern:password@${redis.address}/1`, prefix: 'shop:' });
  });

  test('a certificate from an unknown authority, or for another name, is refused', async () => {
    const tls = selfSigned(scratch());
    const { url } = await started(startRedis({ tls }));
    const ping = async (tls: unknown) => (await open({ url, tls })).store.ping();
    await expect(ping({ ...tls, ca: undefined })).rejects.toThrow('self-signed');
    await expect(ping({ ...tls, servername: 'other.test' })).rejects.toThrow('altnames');
    await expect(ping({ ...tls, servername: 'redis.test' })).resolves.toBeUndefined();
  });
});

describe.skipIf(!redisServer)('failover', () => {
  test('a silent master is left for the promoted replica, while one Sentinel is silent too', async () => {
    const { master, replica, sentinels, options } = await started(startSentinels({ count: 3, failAfter: 1500 }));
    await expect.poll(() => sentinels[1]?.cli('sentinel', 'ckquorum', 'main')).toContain('OK 3');
    await expect.poll(() => sentinels[2]?.cli('sentinel', 'ckquorum', 'main')).toContain('OK 3');
    // Only one may start the election, so that no split vote draws the test out.
    await sentinels[2]?.cli('sentinel', 'set', 'main', 'quorum', 3);
    sentinels[0]?.freeze();
    const { table } = await connected(options);
    await table.increment('key', 1, HOUR);
    await expect.poll(() => replica.cli('get', 'postern:t:key')).toBe('1');
    master.freeze();
    await expect(table.increment('key', 1, HOUR)).rejects.toBeInstanceOf(StoreUnavailable);
    await expect.poll(() => table.get('key'), { timeout: 40_000 }).toBe('1');
    expect((await table.increment('key', 1, HOUR)).count).toBe(2);
    expect(await replica.cli('get', 'postern:t:key')).toBe('2');
  });

  test('a planned failover is followed before the old master steps down, and no Sentinel is needed after', async () => {
    const { master, replica, sentinels, options } = await started(startSentinels());
    const { table, lines } = await connected(options);
    await table.set('key', 'value', HOUR);
    await expect.poll(() => replica.cli('get', 'postern:t:key')).toBe('value');
    expect(await sentinels[0]?.cli('sentinel', 'failover', 'main')).toBe('OK');
    await expect.poll(() => replica.cli('client', 'list')).toMatch(/cmd=hello/);
    expect(await master.cli('role')).toMatch(/^master/);
    await sentinels[0]?.kill();
    await replica.cli('config', 'resetstat');
    await expect.poll(() => replica.cli('info', 'commandstats')).toMatch(/hello:calls=[2-9]/);
    await table.delete('key');
    expect(await replica.cli('exists', 'postern:t:key')).toBe('0');
    expect(lines.join()).not.toContain('Sentinel');
  });

  test('a master that the Sentinels do not know, and a Sentinel taken for a server, are explained', async () => {
    const redis = await started(startRedis());
    const config = [`sentinel monitor main 127.0.0.1 ${redis.port} 1`];
    const { address, url } = await started(startRedis({ sentinel: true, config }));
    const misnamed = await open({ sentinel: { name: 'mian', nodes: [address] } });
    await expect(misnamed.store.ping()).rejects.toThrow('No such master');
    await expect((await open(url)).store.ping()).rejects.toThrow('Name it under store.sentinel');
    await expect((await open({ cluster: { nodes: [redis.address] } })).store.ping()).rejects.toThrow('cluster support');
  });

  test("the manual's ACL rule does in a cluster, also while a slot moves", async () => {
    const { masters, options } = await started(startCluster());
    for (const master of masters)
      await master.cli('acl', 'setuser', ...`${ACL_RULE} ${CLUSTER_RIGHTS}`.split(' ').slice(1));
    const access = { ...options, username: 'postern', password: 'password', prefix: 'shop:' };
    await useEverything(access);

    const { table } = await connected(access);
    await table.get('moving');
    const slot = Number(await masters[0].cli('cluster', 'keyslot', 'shop:t:moving'));
    const owner = slot <= 5460 ? 0 : slot <= 10922 ? 1 : 2;
    const [from, to] = [masters[owner], masters[owner === 0 ? 1 : 0]];
    const target = await to.cli('cluster', 'myid');
    await to.cli('cluster', 'setslot', slot, 'importing', await from.cli('cluster', 'myid'));
    await from.cli('cluster', 'setslot', slot, 'migrating', target);
    expect((await table.increment('moving', 1, HOUR)).count).toBe(1);
    for (const master of [to, from]) await master.cli('cluster', 'setslot', slot, 'node', target);
    expect((await table.increment('moving', 1, HOUR)).count).toBe(2);
    expect(await to.cli('get', 'shop:t:moving')).toBe('2');
  });

  test("a cluster's silent master is left for its replica, though it is the first seed", async () => {
    const { masters, replica, options } = await started(startCluster({ failAfter: 1500 }));
    const { table } = await connected(options);
    const keys = [...'abcdefghijkl'];
    for (const key of keys) await table.set(key, key, HOUR);
    for (const master of masters) expect(await master.cli('dbsize')).not.toBe('0');
    await expect.poll(() => replica.cli('dbsize')).toBe(await masters[0].cli('dbsize'));
    masters[0].freeze();
    const readAll = () => Promise.all(keys.map((key) => table.get(key)));
    await expect(readAll()).rejects.toBeInstanceOf(StoreUnavailable);
    await expect.poll(readAll, { timeout: 40_000 }).toEqual(keys);
  });
});
