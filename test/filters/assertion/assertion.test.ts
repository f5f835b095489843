import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { createLocalJWKSet, decodeJwt, decodeProtectedHeader, jwtVerify } from 'jose';
import { describe, expect, it } from 'vitest';
import { startApp } from '../../support/app.js';
import { basic } from '../../support/client.js';
import { bearer, newKey, skipTime } from '../../support/issuer.js';
import { SECRET, type Settings, startPostern, USERS } from '../../support/postern.js';

const JWKS = '/.well-known/postern/jwks.json';
const ALICE = { headers: basic('alice', 'wonderland') };
const key = newKey();

type Postern = Awaited<ReturnType<typeof startPostern>>;
const assertionOf = async (postern: Postern, path = '/'): Promise<string> =>
  (await postern.send(path, ALICE)).json().headers['x-postern-assertion'];
const keysOf = async (postern: Postern) => createLocalJWKSet((await postern.send(JWKS)).json());
const start = (settings: Settings = {}, pem: string | Uint8Array = key.privatePem) =>
  startPostern({ identity: { assertion: { key: 'signing.pem' } }, ...settings }, { files: { 'signing.pem': pem } });

describe('the assertion', () => {
  it.each(['ec', 'rsa', 'ed25519'] as const)('is verified by the published half of an %s key', async (type) => {
    const postern = await start({}, newKey(type).privatePem);
    const expected = { issuer: 'postern', audience: postern.app.url };
    const { payload } = await jwtVerify(await assertionOf(postern), await keysOf(postern), expected);
    expect(payload).toMatchObject({
      sub: 'alice',
      roles: ['ADMIN', 'USER'],
      email: 'alice@example.com',
      auth_method: 'basic',
    });
    expect(Number(payload.exp) - Number(payload.iat)).toBe(120);
    expect((await postern.send(JWKS)).text).not.toContain('"d"');
  });

  it('is signed once for many requests, and again at half its life or when the user changes', async () => {
    const postern = await start();
    // Each ECDSA signature is different, so equal tokens were signed once.
    const first = new Set(await Promise.all(Array.from({ length: 20 }, () => assertionOf(postern))));
    expect(first.add(await assertionOf(postern)).size).toBe(1);
    skipTime(61_000);
    expect(first.has(await assertionOf(postern))).toBe(false);
    await postern.reload({
      identity: { assertion: { key: 'signing.pem' } },
      users: [{ ...USERS[0], roles: ['GUEST'] }],
    });
    expect(decodeJwt(await assertionOf(postern)).roles).toEqual(['GUEST']);
  });

  it('never comes from the client, on any path or in any spelling', async () => {
    const rules = [{ path: '/public', access: 'permitAll' }, { access: 'authenticated' }];
    const postern = await start({ ignore: '/ignored', rules });
    const forged = { 'X-Postern-Assertion': 'forged', x_postern_assertion: 'forged' };
    for (const path of ['/public', '/ignored']) await postern.send(path, { headers: forged });
    await postern.send('/', { headers: { ...forged, ...ALICE.headers, connection: 'x-postern-assertion' } });
    const seen = postern.app.requests.map(
      ({ rawHeaders }) => rawHeaders.filter((name) => /assertion/i.test(name)).length,
    );
    expect(seen).toEqual([0, 0, 1]);
    expect(postern.app.requests.flatMap(({ rawHeaders }) => rawHeaders)).not.toContain('forged');
  });

  it("names each chain's own app as its audience", async () => {
    const other = await startApp();
    const postern = await start({ chains: [{ match: { path: '/other' }, upstream: other.url }] });
    expect(decodeJwt(await assertionOf(postern)).aud).toBe(postern.app.url);
    expect(decodeJwt(await assertionOf(postern, '/other')).aud).toBe(other.url);
  });

  it('is no access token, even for a chain that trusts its key, issuer and audience', async () => {
    const jwt = { issuer: 'postern', audience: 'app', publicKey: 'public.pem' };
    const postern = await startPostern(
      {
        identity: { assertion: { key: 'signing.pem', audience: 'app' } },
        filters: { httpBasic: true, bearer: { jwt } },
      },
      { files: { 'signing.pem': key.privatePem, 'public.pem': key.publicPem } },
    );
    const answer = await postern.send('/', bearer(await assertionOf(postern)));
    expect(answer.json().detail).toBe('The token is not an access token.');
    expect(postern.app.requests).toHaveLength(1);
  });

  it("is read by the manual's example", async () => {
    const postern = await start({ identity: { assertion: { key: 'signing.pem', audience: 'wiki' } } });
    const manual = readFileSync(new URL('../../../docs/tokens-and-sso.md', import.meta.url), 'utf8');
    const example = (/```js\n(.*?)```/s.exec(manual)?.[1] ?? '')
      .replace("'jose'", JSON.stringify(createRequire(import.meta.url).resolve('jose')))
      .replace('http://127.0.0.1:8080', postern.url);
    const file = join(postern.folder, 'example.mjs');
    writeFileSync(file, example);
    const { userOf } = await import(file);
    expect((await userOf((await postern.send('/', ALICE)).json())).sub).toBe('alice');
  });

  it('cannot take the name of an identity header', async () => {
    const identity = { assertion: { header: 'x_forwarded_user' } };
    await expect(startPostern({ identity })).rejects.toThrow(/identity.assertion.header: is one of identity.headers/);
  });
});

describe('its keys', () => {
  it('are public whatever the rules, chains, ignored paths and credentials say', async () => {
    const rules = [{ access: 'denyAll' }];
    const postern = await start({ rules, ignore: '/.well-known/**', chains: [{ match: { host: 'api.test' }, rules }] });
    for (const headers of [{}, { host: 'api.test' }, basic('alice', 'wrong')]) {
      expect((await postern.send(JWKS, { headers })).json().keys).toHaveLength(1);
    }
    expect(postern.app.requests).toEqual([]);
  });

  it('rotate as a list: the first signs and all are published', async () => {
    const postern = await start();
    const before = await assertionOf(postern);
    writeFileSync(join(postern.folder, 'new.pem'), newKey().privatePem);
    writeFileSync(join(postern.folder, 'old.pem'), key.publicPem);
    await postern.reload({ identity: { assertion: { key: ['new.pem', 'old.pem'] } } });
    const after = await assertionOf(postern);
    expect(decodeProtectedHeader(after).kid).not.toBe(decodeProtectedHeader(before).kid);
    for (const token of [before, after]) await jwtVerify(token, await keysOf(postern));
  });

  it('follow a change to their file', async () => {
    const postern = await start();
    const next = newKey();
    writeFileSync(join(postern.folder, 'signing.pem'), next.privatePem);
    await expect.poll(async () => (await postern.send(JWKS)).json().keys[0].x).toBe(next.jwk.x);
  });

  it('come from `secret` if no file is named, alike on every replica', async () => {
    const one = await startPostern({ secret: SECRET, identity: { assertion: true } });
    const two = await startPostern({ secret: [`new ${SECRET}`, SECRET], identity: { assertion: true } });
    expect((await jwtVerify(await assertionOf(one), await keysOf(two))).payload.sub).toBe('alice');
    await expect(jwtVerify(await assertionOf(two), await keysOf(one))).rejects.toThrow();
  });

  it.each([
    ['in UTF-16 with CRLF', Buffer.from(`\uFEFF${key.privatePem.replaceAll('\n', '\r\n')}`, 'utf16le')],
    ['indented, under a comment', `# ours\n${key.privatePem.replace(/^/gm, '    ')}`],
    ['copied out of JSON', JSON.stringify(key.privatePem)],
    ['behind its public half', key.publicPem + key.privatePem],
  ])('are read from a file %s', async (_, pem) => {
    expect((await (await start({}, pem)).send(JWKS)).json().keys).toMatchObject([{ x: key.jwk.x }]);
  });

  it.each([
    ['public', key.publicPem, /holds no private key/],
    ['cut short', key.privatePem.slice(0, 100), /holds no whole PEM key/],
    ['damaged', key.privatePem.replace(/\n.{10}/, '\n'), /damaged PRIVATE KEY/],
    [
      'locked',
      key.privateKey.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'x' }),
      /passphrase/,
    ],
  ])('are refused if %s', async (_, pem, message) => {
    await expect(start({}, pem)).rejects.toThrow(new RegExp(`identity.assertion.key: .*${message.source}`));
  });
});
