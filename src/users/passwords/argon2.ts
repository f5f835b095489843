import { sameSecret } from '../../http/keyring.js';
import { limitCost, MAX_HASH_MEMORY, malformed, type PasswordFormat, type StoredPassword } from './format.js';

/** Memory in KiB, times passes. */
const MAX_WORK = 2 * 1024 ** 2;
const MIN_STRONG_WORK = 4096 * 3;
const MAX_LANES = 16;
const SHAPE =
  /^\$argon2(d|i|id)(?:\$v=(16|19))?\$((?:[mtp]=\d+,){2}[mtp]=\d+)\$([A-Za-z\d+/]{11,})={0,2}\$([A-Za-z\d+/]{6,})={0,2}$/;
/** In the order of the library's `Algorithm`. */
const VARIANTS = ['d', 'i', 'id'];

export const argon2Format: PasswordFormat = {
  ids: ['argon2', 'argon2@SpringSecurity_v5_8'],
  bare: /^\$argon2/,
  parse: parseArgon2,
};

export function parseArgon2(text: string): StoredPassword {
  const [, variant = '', version, costs = '', salt = '', digest = ''] = SHAPE.exec(text) ?? [];
  // Spring writes m first, and Shiro t.
  const cost = (letter: string): number =>
    Number(
      costs
        .split(',')
        .find((part) => part[0] === letter)
        ?.slice(2),
    );
  const [memoryCost, timeCost, parallelism] = [cost('m'), cost('t'), cost('p')];
  if (!(timeCost >= 1 && parallelism >= 1 && memoryCost >= 8 * parallelism)) {
    throw malformed('argon2', '$argon2id$v=19$m=...,t=...,p=...$salt$hash');
  }
  limitCost('argon2 memory in KiB', memoryCost, MAX_HASH_MEMORY / 1024);
  limitCost('argon2 m times t', memoryCost * timeCost, MAX_WORK);
  limitCost('argon2 p', parallelism, MAX_LANES);
  return {
    strength: memoryCost * timeCost < MIN_STRONG_WORK ? 'weak' : 'strong',
    slow: true,
    async matches(password: string): Promise<boolean> {
      const { hashRaw } = await import('@node-rs/argon2');
      const expected = Buffer.from(digest, 'base64');
      const computed = await hashRaw(password, {
        algorithm: VARIANTS.indexOf(variant),
        version: version === '19' ? 1 : 0,
        memoryCost,
        timeCost,
        parallelism,
        salt: Buffer.from(salt, 'base64'),
        outputLen: expected.length,
      });
      return sameSecret(computed, expected);
    },
  };
}

export async function hashArgon2(password: string): Promise<string> {
  const { hash } = await import('@node-rs/argon2');
  return `{argon2}${await hash(password, { memoryCost: 19_456, timeCost: 2, parallelism: 1 })}`;
}
