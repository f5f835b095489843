import { sameSecret } from '../../http/keyring.js';
import { parseArgon2 } from './argon2.js';
import { parseBcrypt } from './bcrypt.js';
import { limitCost, malformed, type PasswordFormat, type StoredPassword } from './format.js';
import { inWorker } from './worker.js';

const MAX_ITERATIONS = 2_000_000;
const MIN_STRONG_ITERATIONS = 500_000;
const DIGEST_BYTES: Readonly<Record<string, number>> = {
  MD5: 16,
  'SHA-1': 20,
  'SHA-256': 32,
  'SHA-384': 48,
  'SHA-512': 64,
};
const SHIRO1 = /^\$shiro1\$(MD5|SHA-\d+)\$([1-9]\d*)\$([A-Za-z\d+/]*={0,2})\$([A-Za-z\d+/]+={0,2})$/;

export const shiroFormat: PasswordFormat = {
  ids: [],
  bare: /^\$shiro[12]\$/,
  parse(text: string, _id: string, privateSalt: string): StoredPassword {
    if (text.startsWith('$shiro1')) return parseShiro1(text, privateSalt);
    const inner = text.slice('$shiro2'.length);
    // Shiro writes a bcrypt cost under 10 without its leading zero.
    return inner.startsWith('$argon2') ? parseArgon2(inner) : parseBcrypt(inner.replace(/(?<=^\$2.\$)(?=\d\$)/, '0'));
  },
};

function parseShiro1(text: string, privateSalt: string): StoredPassword {
  const [, name = '', iterations, publicSalt = '', digest = ''] = SHIRO1.exec(text) ?? [];
  if (Buffer.byteLength(digest, 'base64') !== DIGEST_BYTES[name]) {
    throw malformed('Shiro', '$shiro1$algorithm$iterations$salt$digest');
  }
  const rounds = Number(iterations);
  limitCost('number of iterations', rounds, MAX_ITERATIONS);
  return {
    strength: rounds < MIN_STRONG_ITERATIONS ? 'weak' : 'strong',
    slow: true,
    async matches(password: string): Promise<boolean> {
      const salt = Buffer.concat([Buffer.from(privateSalt), Buffer.from(publicSalt, 'base64')]);
      const computed = await inWorker('iterate', { algorithm: name.replace('-', ''), rounds, salt, password });
      return sameSecret(computed, Buffer.from(digest, 'base64'));
    },
  };
}
