import { describe, expect, it } from 'vitest';
import { UnreadablePassword } from '../../../src/users/passwords/format.js';
import { parseStoredPassword } from '../../../src/users/passwords/formats.js';
import { vectors } from '../../support/vectors.js';

interface Case {
  stored: string;
  password: string;
  matches: boolean;
  privateSalt?: string;
}

/** Postern calls these unreadable: a mismatch from a database, and an error in a file. */
const DEPARTURES = {
  'bcrypt cost 00': /^\{bcrypt\}\$2a\$00\$/,
  'a malformed hash': /^\{\w+\}(?:0123456789){3}$/,
};

describe.each(['passwords', 'shiro-passwords'])('the cases of %s.json', (file) => {
  for (const { stored, password, matches, privateSalt } of vectors(file).cases as Case[]) {
    const [departure] = Object.entries(DEPARTURES).find(([, shape]) => shape.test(stored)) ?? [];
    if (departure) {
      it(`${stored} is refused as ${departure}`, () => {
        expect(() => parseStoredPassword(stored)).toThrow(UnreadablePassword);
      });
    } else {
      it(`${stored} ${matches ? 'matches' : 'does not match'} ${password}`, async () => {
        expect(await parseStoredPassword(stored, { privateSalt }).matches(password)).toBe(matches);
      });
    }
  }
});
