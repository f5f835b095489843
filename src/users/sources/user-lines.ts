import { isPossibleName, NAME_RULE, nameKey } from '../names.js';
import { UnreadablePassword } from '../passwords/format.js';
import { type Encoding, readStoredPassword } from '../passwords/formats.js';
import type { Account } from '../source.js';
import type { LineFile } from './line-file.js';

/** The users that a file's lines define, each checked as it is added. */
export class UserLines {
  /** By `nameKey`. */
  readonly accounts = new Map<string, Account>();
  readonly #lineOf = new Map<string, number>();
  readonly #file: LineFile;
  readonly #encoding: Encoding;
  readonly #repeated: 'first' | 'last';

  /** `repeated`: which of a user's lines counts in the program that the file comes from. */
  constructor(file: LineFile, encoding: Encoding, repeated: 'first' | 'last') {
    this.#file = file;
    this.#encoding = encoding;
    this.#repeated = repeated;
  }

  add(line: number, account: Account & { readonly password: string }): void {
    const key = nameKey(account.name);
    const earlier = this.accounts.get(key);
    const stored = readStoredPassword(account.password, this.#encoding);
    if (!isPossibleName(account.name)) {
      this.#file.refuse(line, `the line does not start with a name. ${NAME_RULE}`);
    } else if (stored instanceof UnreadablePassword) {
      this.#file.refuse(line, `the password ${stored.message}`);
    } else if (earlier && earlier.name !== account.name) {
      const other = `the one in line ${this.#lineOf.get(key)}`;
      this.#file.refuse(
        line,
        `the name is ${other} in another spelling, and letter case makes no difference. Rename or remove one`,
      );
    } else {
      if (earlier)
        this.#file.doubt(line, `the user is listed again, and the ${this.#repeated} line counts. Keep only one`);
      if (earlier && this.#repeated === 'first') return;
      if (stored.strength !== 'strong') {
        const fault = stored.strength === 'plain' ? 'is plain text' : 'is a weak hash, which is quick to crack';
        this.#file.doubt(line, `the password ${fault}. Make a new hash with "postern hash" or "htpasswd -B -C 10"`);
      }
      this.accounts.set(key, account);
      this.#lineOf.set(key, line);
    }
  }
}
