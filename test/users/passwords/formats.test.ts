import { execFileSync, spawnSync } from 'node:child_process';
import { hash, pbkdf2Sync } from 'node:crypto';
import { join } from 'node:path';
import { hashSync } from 'bcrypt';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { UnreadablePassword } from '../../../src/users/passwords/format.js';
import { parseStoredPassword, readStoredPassword } from '../../../src/users/passwords/formats.js';
import { HASH_ALGORITHMS, hashPassword } from '../../../src/users/passwords/hash-password.js';
import { program } from '../../support/programs.js';
import { scratch } from '../../support/scratch.js';

const HTPASSWD = program('htpasswd', 'apache2-utils');
const PASSWORD = 'pä ß:密';
const BCRYPT = hashSync(PASSWORD, 4);
const SALT = Buffer.from('saltsalt');
const salted = Buffer.concat([SALT, Buffer.from(PASSWORD)]);
const repeated = (algorithm: string, rounds: number) =>
  Array.from({ length: rounds }).reduce<Buffer>((bytes) => hash(algorithm, bytes, 'buffer'), salted);
const argon2 = (costs: string) => `$argon2id$v=19$${costs}$c2FsdHNhbHQ$${'A'.repeat(43)}`;
const scrypt = (costs: string) => `{scrypt}$${costs}$c2FsdA==$${'A'.repeat(43)}=`;

const SAMPLES = [
  ...['2a', '2b', '2y'].flatMap((minor) => [`$${minor}${BCRYPT.slice(3)}`, `{bcrypt}$${minor}${BCRYPT.slice(3)}`]),
  `$shiro2$2y$4${BCRYPT.slice(6)}`,
  `$shiro1$SHA-512$3$${SALT.toString('base64')}$${repeated('sha512', 3).toString('base64')}`,
  `{sha256}${SALT.toString('hex')}${repeated('sha256', 1024).toString('hex')}`,
  `{pbkdf2}${SALT.toString('hex')}${pbkdf2Sync(PASSWORD, SALT, 185_000, 32, 'sha1').toString('hex')}`,
  `{MD5}${hash('md5', PASSWORD)}`,
  `{SHA-256}{salt}${hash('sha256', `${PASSWORD}{salt}`).toUpperCase()}`,
  `{SSHA}${Buffer.concat([hash('sha1', `${PASSWORD}${SALT}`, 'buffer'), SALT]).toString('base64')}`,
  `{noop}${PASSWORD}`,
];

async function verdicts(stored: string, password: string, encoding = {}) {
  const parsed = parseStoredPassword(stored, encoding);
  return Promise.all([password, `x${password.slice(1)}`].map((each) => parsed.matches(each)));
}

describe('a stored password', () => {
  it.each(SAMPLES.map((stored) => [stored.slice(0, 12), stored]))(
    'like %s matches its password and no other',
    async (_, stored) => {
      expect(await verdicts(stored, PASSWORD)).toEqual([true, false]);
    },
  );

  it('is read by defaultEncoder only if it does not show its own format', async () => {
    expect(await verdicts(`{salt}${hash('md5', 'a{salt}')}`, 'a', { defaultEncoder: 'MD5' })).toEqual([true, false]);
    expect(await verdicts('$ecret', '$ecret', { defaultEncoder: 'noop' })).toEqual([true, false]);
    expect(await verdicts(BCRYPT, PASSWORD, { defaultEncoder: 'noop' })).toEqual([true, false]);
    expect(() => parseStoredPassword('secret')).toThrow('names no format');
  });

  it.each([
    ['{BCRYPT}x', 'unknown kind'],
    ['$y$j9T$salt$hash', 'unknown kind'],
    ['pbkdf2_sha256$260000$salt$hash', 'unknown kind'],
    [`{bcrypt${BCRYPT}`, 'unknown kind'],
    [` ${BCRYPT}`, 'unknown kind'],
    [BCRYPT.slice(0, -1), 'well-formed bcrypt'],
    [BCRYPT.replace('$2b', '$2x'), 'well-formed bcrypt'],
    [argon2('m=4096,m=3,p=1'), 'well-formed argon2'],
    [scrypt('100101'), 'well-formed scrypt'],
    ['{MD5}abc', 'well-formed MD5'],
    ['{SHA}abc=', 'well-formed SHA-1'],
    ['$apr1$salt$short', 'well-formed crypt'],
    ['$shiro1$SHA-256$1$$YWJj', 'well-formed Shiro'],
    ['{noop}', 'is empty'],
    ['x'.repeat(4097), 'longer than 4096'],
  ])('that is malformed or unknown is never plain text (%#)', (stored, message) => {
    expect(() => parseStoredPassword(stored, { defaultEncoder: 'noop' })).toThrow(message);
  });

  it.each([
    [`$2a$16${BCRYPT.slice(6)}`, `$2a$17${BCRYPT.slice(6)}`],
    [argon2('m=262144,t=1,p=1'), argon2('m=262145,t=1,p=1')],
    [argon2('t=32,m=65536,p=4'), argon2('t=33,m=65536,p=4')],
    [argon2('m=4096,t=3,p=16'), argon2('m=4096,t=3,p=17')],
    [scrypt('120801'), scrypt('130801')],
    [scrypt('100810'), scrypt('100811')],
    [`$5$rounds=1000000$s$${'a'.repeat(43)}`, `$5$rounds=1000001$s$${'a'.repeat(43)}`],
    [`$shiro1$MD5$2000000$$${'A'.repeat(22)}==`, `$shiro1$MD5$2000001$$${'A'.repeat(22)}==`],
  ])('is read up to its cost limit, and refused past it (%#)', (most, tooMuch) => {
    expect(parseStoredPassword(most).strength).toBe('strong');
    expect(() => parseStoredPassword(tooMuch)).toThrow(/too costly.*the limit is \d+/);
  });

  it('that was damaged is unreadable or a verdict, never a crash', async () => {
    const cheap = [
      ...SAMPLES.filter((stored) => !/pbkdf2|\$2/.test(stored)),
      argon2('m=8,t=1,p=1'),
      `$apr1$s$${'a'.repeat(22)}`,
    ];
    await fc.assert(
      fc.asyncProperty(
        fc.constantFrom(...cheap),
        fc.nat(60),
        fc.nat(4),
        fc.string({ maxLength: 2 }),
        async (text, at, cut, put) => {
          const stored = readStoredPassword(text.slice(0, at) + put + text.slice(at + cut));
          expect(stored instanceof UnreadablePassword || (await stored.matches('other')) === false).toBe(true);
        },
      ),
      { seed: 1, numRuns: 500 },
    );
  });

  it('of a slow format leaves the event loop free', async () => {
    const stored = parseStoredPassword(`$shiro1$SHA-256$100000$$${'A'.repeat(43)}=`);
    const loop = new Promise((resolve) => setImmediate(resolve, 'the event loop'));
    const check = stored.matches('a');
    expect(await Promise.race([check, loop])).toBe('the event loop');
    expect(await check).toBe(false);
  });
});

describe('a new hash', () => {
  it.each(HASH_ALGORITHMS)('by %s is strong, and matches its password', async (algorithm) => {
    const stored = await hashPassword(PASSWORD, algorithm);
    expect(stored.startsWith(`{${algorithm}}$`)).toBe(true);
    expect(parseStoredPassword(stored).strength).toBe('strong');
    expect(await verdicts(stored, PASSWORD)).toEqual([true, false]);
  });

  it('by bcrypt is refused over 72 bytes, while a check reads the first 72', async () => {
    await expect(hashPassword('é'.repeat(37))).rejects.toThrow('74 bytes');
    const stored = parseStoredPassword(await hashPassword('é'.repeat(36)));
    // Past 255 bytes, some implementations of $2a$ wrap the length around.
    const tries = ['é'.repeat(37), 'é'.repeat(130), 'é'.repeat(35)];
    expect(await Promise.all(tries.map((password) => stored.matches(password)))).toEqual([true, true, false]);
  });

  it.each(['', 'a\0b', 'a'.repeat(4097)])('is refused for a password that could not sign in (%#)', async (password) => {
    await expect(hashPassword(password, 'argon2')).rejects.toThrow('The password');
  });
});

describe.skipIf(!HTPASSWD)('what htpasswd writes', () => {
  const write = (flags: string, password: string) =>
    execFileSync(HTPASSWD ?? '', ['-ni', ...flags.split(' '), 'u'], { input: password, stdio: 'pipe' })
      .toString()
      .trim()
      .slice(2);
  // The lengths are around the digests' own, where the crypt schemes repeat or cut them.
  const passwords = [
    PASSWORD,
    ...[1, 15, 16, 17, 32, 33, 64, 65, 128, 250].map((length) => 'abcdefg'.repeat(40).slice(0, length)),
  ];

  it.each(['-B -C 4', '-m', '-s', '-2', '-5', '-2 -r 1001', '-5 -r 1000'])('with %s matches', async (flags) => {
    for (const password of passwords) expect(await verdicts(write(flags, password), password)).toEqual([true, false]);
  });

  it('with -d is refused as DES crypt', () => {
    expect(() => parseStoredPassword(write('-d', 'secret'))).toThrow('DES crypt');
  });

  it("includes Postern's bcrypt hashes, which it verifies", async () => {
    const folder = scratch({ users: `u:${(await hashPassword(PASSWORD)).replace('{bcrypt}', '')}\n` });
    expect(spawnSync(HTPASSWD ?? '', ['-vi', join(folder, 'users'), 'u'], { input: PASSWORD }).status).toBe(0);
  });
});
