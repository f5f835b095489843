import { keyedDigest } from './keyed-digest.js';
import type { Account, UserSource } from './source.js';
import type { LoginFailure, User } from './user.js';

/** One state of one account, with what is worked out from it once rather than on each request. */
export interface Member {
  readonly account: Account;
  readonly user: User;
  /** One for each key. */
  readonly stamps: readonly string[];
  /** Changes with the stored password, and with the settings by which the source reads or replaces it. */
  readonly proof: string;
}

/** `login` is the name that found the account, if that is not its own. */
export function createMember(source: UserSource, account: Account, keys: readonly Buffer[], login?: string): Member {
  const { name, authorities, email, attributes } = account;
  // What cannot be looked up again cannot be compared again, so it is no part of the stamp.
  const version = source.find ? (account.password ?? account.passwordVersion ?? '') : '';
  const stamps = keys.map((key) => keyedDigest(key, 'stamp', source.id, name, version));
  const proof = JSON.stringify([stamps[0], source.defaultEncoder, source.privateSalt, !source.replacePassword]);
  const expires = Math.min(account.accountExpires ?? Infinity, account.passwordExpires ?? Infinity);
  const reference = {
    source: source.id,
    name,
    stamp: stamps[0] ?? '',
    ...(source.find ? login && { login } : { snapshot: { authorities, email, attributes } }),
    ...(!source.find && expires < Infinity && { expires }),
  };
  return { account, stamps, proof, user: { name, source: source.id, authorities, email, attributes, reference } };
}

/** Why the account may not sign in at this moment, in Spring's order. */
export function obstacle({ locked, enabled, accountExpires, passwordExpires }: Account): LoginFailure | undefined {
  if (locked) return 'locked';
  if (enabled === false) return 'disabled';
  if (accountExpires !== undefined && Date.now() >= accountExpires) return 'account_expired';
  if (passwordExpires !== undefined && Date.now() >= passwordExpires) return 'password_expired';
  return undefined;
}
