import { createHash } from 'node:crypto';
import { sameSecret } from '../../http/keyring.js';
import { malformed, type PasswordFormat, type StoredPassword } from './format.js';
import { parsePlain } from './plain.js';

const DIGEST_BYTES = 20;

/** `{SSHA}` and `{SHA}`, as directories and `htpasswd -s` write them. */
export const ldapShaFormat: PasswordFormat = {
  ids: ['ldap'],
  bare: /^\{s?sha\}/i,
  parse(text: string): StoredPassword {
    // As in a directory, a value without a tag is the password itself.
    if (!text.startsWith('{')) return parsePlain(text);
    const [, salted, encoded = ''] = /^\{(s?)sha\}([a-z\d+/]+={0,2})$/i.exec(text) ?? [];
    const length = Buffer.byteLength(encoded, 'base64');
    if (salted ? length < DIGEST_BYTES : length !== DIGEST_BYTES) {
      throw malformed('SHA-1', '{SHA} or {SSHA}, and 28 or more characters of base64');
    }
    return {
      strength: 'weak',
      slow: false,
      matches(password: string): boolean {
        const bytes = Buffer.from(encoded, 'base64');
        const digest = createHash('sha1').update(password).update(bytes.subarray(DIGEST_BYTES)).digest();
        return sameSecret(digest, bytes.subarray(0, DIGEST_BYTES));
      },
    };
  },
};
