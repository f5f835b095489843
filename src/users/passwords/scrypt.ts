import { randomBytes, scrypt } from 'node:crypto';
import { sameSecret } from '../../http/keyring.js';
import { limitCost, MAX_HASH_MEMORY, malformed, type PasswordFormat, type StoredPassword } from './format.js';

/** N times r times p. */
const MAX_WORK = 2 ** 23;
const MIN_STRONG_WORK = 16_384 * 8;
const KEY_BYTES = 32;
/** N 65536, r 8 and p 1, as Spring writes them. */
const NEW_COSTS = '100801';
const SHAPE = /^\$([\da-f]{5,6})\$([A-Za-z\d+/]+={0,2})\$([A-Za-z\d+/]{43}=)$/;

interface Costs {
  readonly N: number;
  readonly r: number;
  readonly p: number;
}

export const scryptFormat: PasswordFormat = {
  ids: ['scrypt', 'scrypt@SpringSecurity_v5_8'],
  parse(text: string): StoredPassword {
    const [, packed = '0', salt = '', key = ''] = SHAPE.exec(text) ?? [];
    const costs = unpack(packed);
    const { N, r, p } = costs;
    // RFC 7914 wants N below 2^(16 r).
    if (N < 2 || p < 1 || N >= 2 ** (16 * r)) throw malformed('scrypt', '$costs$salt$key, with a key of 32 bytes');
    limitCost('scrypt memory in bytes', 128 * N * r, MAX_HASH_MEMORY);
    limitCost('scrypt N times r times p', N * r * p, MAX_WORK);
    return {
      strength: N * r * p < MIN_STRONG_WORK ? 'weak' : 'strong',
      slow: true,
      matches: async (password: string): Promise<boolean> =>
        sameSecret(await derive(password, Buffer.from(salt, 'base64'), costs), Buffer.from(key, 'base64')),
    };
  },
};

export async function hashScrypt(password: string): Promise<string> {
  const salt = randomBytes(16);
  const key = await derive(password, salt, unpack(NEW_COSTS));
  return `{scrypt}$${NEW_COSTS}$${salt.toString('base64')}$${key.toString('base64')}`;
}

function unpack(hex: string): Costs {
  const bits = Number.parseInt(hex, 16);
  return { N: 2 ** (bits >> 16), r: (bits >> 8) & 0xff, p: bits & 0xff };
}

function derive(password: string, salt: Buffer, costs: Costs): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const options = { ...costs, maxmem: 2 * MAX_HASH_MEMORY };
    scrypt(password, salt, KEY_BYTES, options, (error, key) => (error ? reject(error) : resolve(key)));
  });
}
