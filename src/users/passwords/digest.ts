import { hash } from 'node:crypto';
import { sameSecret } from '../../http/keyring.js';
import { malformed, type PasswordFormat, type StoredPassword } from './format.js';
import { inWorker } from './worker.js';

const HEX_DIGITS: Readonly<Record<string, number>> = { MD4: 32, MD5: 32, 'SHA-1': 40, 'SHA-256': 64 };

/** One round over the password and an optional `{salt}`, braces included. */
export const digestFormat: PasswordFormat = {
  ids: Object.keys(HEX_DIGITS),
  parse(text: string, id: string): StoredPassword {
    const [, salt = '', digest = ''] = /^(\{[^}]*\})?([\da-f]+)$/i.exec(text) ?? [];
    if (digest.length !== HEX_DIGITS[id]) {
      throw malformed(id, `an optional {salt} and ${HEX_DIGITS[id]} hexadecimal digits`);
    }
    return {
      strength: 'weak',
      slow: false,
      matches: async (password: string): Promise<boolean> =>
        sameSecret(await hexDigest(id, password + salt), digest.toLowerCase()),
    };
  },
};

/** Spring's `StandardPasswordEncoder`: 8 bytes of salt, and 1,024 rounds of SHA-256. */
export const standardFormat: PasswordFormat = {
  ids: ['sha256'],
  parse(text: string): StoredPassword {
    if (!/^[\da-f]{80}$/i.test(text)) throw malformed('sha256', '80 hexadecimal digits');
    return {
      strength: 'weak',
      slow: true,
      async matches(password: string): Promise<boolean> {
        const bytes = Buffer.from(text, 'hex');
        const job = { algorithm: 'sha256', rounds: 1024, salt: bytes.subarray(0, 8), password };
        return sameSecret(await inWorker('iterate', job), bytes.subarray(8));
      },
    };
  },
};

async function hexDigest(id: string, text: string): Promise<string> {
  // OpenSSL 3 keeps MD4 in a provider that Node.js does not load.
  return id === 'MD4' ? (await import('hash-wasm')).md4(text) : hash(id.replace('-', ''), text);
}
