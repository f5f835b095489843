import { sameSecret } from '../../http/keyring.js';
import { limitCost, malformed, type PasswordFormat, type StoredPassword } from './format.js';

export const BCRYPT_MAX_BYTES = 72;
const MAX_COST = 16;
const NEW_COST = 10;
const DIGEST_LENGTH = 31;
const SHAPE = /^\$2([aby]?)\$(0[4-9]|[1-9]\d)\$([./A-Za-z\d]{22})([./A-Za-z\d]{31})$/;

export const bcryptFormat: PasswordFormat = { ids: ['bcrypt'], bare: /^\$2[a-z]?\$/, parse: parseBcrypt };

export function parseBcrypt(text: string): StoredPassword {
  const [, minor, cost, salt, digest] = SHAPE.exec(text) ?? [];
  if (!digest) throw malformed('bcrypt', '$2a$, $2b$ or $2y$, a cost from 04 up, a $ and 53 characters');
  limitCost('bcrypt cost', Number(cost), MAX_COST);
  return {
    strength: Number(cost) < NEW_COST ? 'weak' : 'strong',
    slow: true,
    async matches(password: string): Promise<boolean> {
      const { hash } = await import('bcrypt');
      // On up to 72 bytes, 2a, 2b and 2y are one algorithm. The library does not know the name 2y.
      const computed = await hash(
        Buffer.from(password).subarray(0, BCRYPT_MAX_BYTES),
        `$2${minor && 'b'}$${cost}$${salt}`,
      );
      return sameSecret(computed.slice(-DIGEST_LENGTH), digest);
    },
  };
}

export async function hashBcrypt(password: string): Promise<string> {
  const { genSalt, hash } = await import('bcrypt');
  return `{bcrypt}${await hash(password, await genSalt(NEW_COST, 'a'))}`;
}
