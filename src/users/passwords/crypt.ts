import { sameSecret } from '../../http/keyring.js';
import { limitCost, malformed, type PasswordFormat, type StoredPassword } from './format.js';
import { inWorker } from './worker.js';

const MAX_ROUNDS = 1_000_000;
const MIN_STRONG_ROUNDS = 500_000;
/** Every round hashes the password, so its length is a cost that the client picks. `htpasswd` takes no longer one. */
const MAX_PASSWORD_BYTES = 256;
const ALPHABET = './0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';

// Each scheme writes the bytes of its digest in an order of its own.
const MD5_ORDER = [12, 6, 0, 13, 7, 1, 14, 8, 2, 15, 9, 3, 5, 10, 4, 11];
const SHA256_ORDER = [
  20, 10, 0, 11, 1, 21, 2, 22, 12, 23, 13, 3, 14, 4, 24, 5, 25, 15, 26, 16, 6, 17, 7, 27, 8, 28, 18, 29, 19, 9, 30, 31,
];
const SHA512_ORDER = [
  42, 21, 0, 1, 43, 22, 23, 2, 44, 45, 24, 3, 4, 46, 25, 26, 5, 47, 48, 27, 6, 7, 49, 28, 29, 8, 50, 51, 30, 9, 10, 52,
  31, 32, 11, 53, 54, 33, 12, 13, 55, 34, 35, 14, 56, 57, 36, 15, 16, 58, 37, 38, 17, 59, 60, 39, 18, 19, 61, 40, 41,
  20, 62, 63,
];

const SCHEMES = [
  {
    algorithm: 'md5',
    rounds: 1000,
    order: MD5_ORDER,
    shape: /^(?<magic>\$(?:apr)?1\$)(?<salt>[^$]{0,8})\$(?<digest>[./A-Za-z\d]{22})$/,
  },
  {
    algorithm: 'sha256',
    rounds: 5000,
    order: SHA256_ORDER,
    shape: /^\$5\$(?:rounds=(?<rounds>[1-9]\d{3,})\$)?(?<salt>[^$]{0,16})\$(?<digest>[./A-Za-z\d]{43})$/,
  },
  {
    algorithm: 'sha512',
    rounds: 5000,
    order: SHA512_ORDER,
    shape: /^\$6\$(?:rounds=(?<rounds>[1-9]\d{3,})\$)?(?<salt>[^$]{0,16})\$(?<digest>[./A-Za-z\d]{86})$/,
  },
];

/** MD5-crypt (`$apr1$`, `$1$`) and SHA-crypt (`$5$`, `$6$`). */
export const cryptFormat: PasswordFormat = {
  ids: [],
  bare: /^\$(?:apr1|1|5|6)\$/,
  parse(text: string): StoredPassword {
    const scheme = SCHEMES.find(({ shape }) => shape.test(text));
    if (!scheme) throw malformed('crypt', '$apr1$, $5$ or $6$, a salt, a $ and 22, 43 or 86 characters');
    const { magic, salt = '', digest = '', rounds: stated } = scheme.shape.exec(text)?.groups ?? {};
    const rounds = Number(stated ?? scheme.rounds);
    limitCost('number of rounds', rounds, MAX_ROUNDS);
    return {
      strength: rounds < MIN_STRONG_ROUNDS ? 'weak' : 'strong',
      slow: true,
      async matches(password: string): Promise<boolean> {
        if (Buffer.byteLength(password) > MAX_PASSWORD_BYTES) return false;
        const job = { algorithm: scheme.algorithm, rounds, salt: Buffer.from(salt), password, magic };
        return sameSecret(encode(await inWorker('crypt', job), scheme.order), digest);
      },
    };
  },
};

/** The base64 of crypt(3): six bits a character, the lowest first. */
function encode(digest: Uint8Array, order: readonly number[]): string {
  let bits = order.reduceRight((sum, index) => (sum << 8n) | BigInt(digest[index] ?? 0), 0n);
  let text = '';
  for (let left = order.length * 8; left > 0; left -= 6, bits >>= 6n) text += ALPHABET[Number(bits & 63n)];
  return text;
}
