import { pbkdf2 } from 'node:crypto';
import { promisify } from 'node:util';
import { sameSecret } from '../../http/keyring.js';
import { malformed, type PasswordFormat, type StoredPassword } from './format.js';

const KEY_BYTES = 32;
// The stored value holds no parameters, so the id decides them.
const FIRST = { digest: 'sha1', rounds: 185_000, saltBytes: 8 };
const SINCE_5_8 = { digest: 'sha256', rounds: 310_000, saltBytes: 16 };

export const pbkdf2Format: PasswordFormat = {
  ids: ['pbkdf2', 'pbkdf2@SpringSecurity_v5_8'],
  parse(text: string, id: string): StoredPassword {
    const { digest, rounds, saltBytes } = id === 'pbkdf2' ? FIRST : SINCE_5_8;
    const digits = 2 * (saltBytes + KEY_BYTES);
    if (text.length !== digits || /[^\da-f]/i.test(text)) throw malformed(id, `${digits} hexadecimal digits`);
    return {
      strength: 'strong',
      slow: true,
      async matches(password: string): Promise<boolean> {
        const bytes = Buffer.from(text, 'hex');
        const key = await promisify(pbkdf2)(password, bytes.subarray(0, saltBytes), rounds, KEY_BYTES, digest);
        return sameSecret(key, bytes.subarray(saltBytes));
      },
    };
  },
};
