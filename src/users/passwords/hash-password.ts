import { hashArgon2 } from './argon2.js';
import { BCRYPT_MAX_BYTES, hashBcrypt } from './bcrypt.js';
import { hashScrypt } from './scrypt.js';

/** In characters. A longer one is wrong without being checked. */
export const MAX_PASSWORD_LENGTH = 4096;

const HASHERS = { bcrypt: hashBcrypt, argon2: hashArgon2, scrypt: hashScrypt };

export type HashAlgorithm = keyof typeof HASHERS;
export const HASH_ALGORITHMS = Object.keys(HASHERS) as readonly HashAlgorithm[];

/** A password that cannot be stored. The message is a sentence for the person who chose it. */
export class UnusablePassword extends Error {}

/** A new hash in the `{id}` form, which Spring Security reads too. Rejects with `UnusablePassword`. */
export async function hashPassword(password: string, algorithm: HashAlgorithm = 'bcrypt'): Promise<string> {
  if (password === '') throw new UnusablePassword('The password is empty. Nobody can sign in with an empty password.');
  if (password.length > MAX_PASSWORD_LENGTH) {
    throw new UnusablePassword(`The password is longer than ${MAX_PASSWORD_LENGTH} characters. Choose a shorter one.`);
  }
  if (password.includes('\0')) throw new UnusablePassword('The password holds a NUL character. Give it as UTF-8 text.');
  const bytes = Buffer.byteLength(password);
  if (algorithm === 'bcrypt' && bytes > BCRYPT_MAX_BYTES) {
    throw new UnusablePassword(
      `The password has ${bytes} bytes, and bcrypt reads only ${BCRYPT_MAX_BYTES}. Choose a shorter one, or use --algorithm argon2.`,
    );
  }
  return HASHERS[algorithm](password);
}
