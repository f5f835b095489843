import { nameKey } from '../names.js';
import type { Encoding } from '../passwords/formats.js';
import type { Account, UserSource } from '../source.js';

/** A source whose accounts were all read at load. They are keyed by `nameKey`, and their passwords are readable. */
export function listedSource(id: string, accounts: ReadonlyMap<string, Account>, encoding: Encoding): UserSource {
  return {
    id,
    cacheFor: Infinity,
    defaultEncoder: encoding.defaultEncoder,
    privateSalt: encoding.privateSalt,
    find: (name: string): Account | undefined => accounts.get(nameKey(name)),
    all: (): Iterable<Account> => accounts.values(),
  };
}
