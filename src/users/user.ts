import type { Principal } from '../http/identity.js';
import type { Maybe } from '../http/maybe.js';

/** A user who may sign in now. The same object is returned for as long as nothing about the user changes. */
export interface User extends Principal {
  readonly reference: UserReference;
}

/** What a session, a remember-me record or a token keeps, to find its user again. It is stored as JSON. */
export interface UserReference {
  readonly source: string;
  readonly name: string;
  /** A short keyed digest that changes with the password. */
  readonly stamp: string;
  /** What the login learned, for a source that cannot look a user up without their password. */
  readonly snapshot?: Pick<Principal, 'authorities' | 'email' | 'attributes'>;
  /** With a `snapshot`: when the account or its password expires, in milliseconds since 1970. */
  readonly expires?: number;
  /** The name to look the user up by, if they signed in with another than their own, such as an e-mail address. */
  readonly login?: string;
}

/** All but `bad_credentials` are told only to someone who gave the right password. */
export type LoginFailure = 'bad_credentials' | 'locked' | 'disabled' | 'account_expired' | 'password_expired';

export type PasswordVerdict =
  /** `cached`: no hash was computed for this call, so it is no new login. */
  | { readonly outcome: 'accepted'; readonly user: User; readonly cached: boolean }
  | { readonly outcome: 'refused'; readonly failure: LoginFailure }
  /** `retryAfter` is in whole seconds. */
  | { readonly outcome: 'throttled'; readonly retryAfter: number };

/** Kept by a caller beside one name and password, to spare repeats the work of finding their cache entry. */
export interface CheckMemo {
  address?: string;
  digest?: string;
}

/**
 * Every user that the file names or points to. A call throws or rejects with a 503 `Refusal` when a source is down
 * or too many hashes wait; that is never a wrong password.
 */
export interface Directory {
  /** Checks a password, under the throttle. A repeat of an accepted one is answered at once, without a promise. */
  check(name: string, password: string, address: string, memo?: CheckMemo): Maybe<PasswordVerdict>;
  /** The user as they are now; nothing if they are gone, may not sign in, or have another password. */
  resume(reference: UserReference): Maybe<User | undefined>;
  /** Like `resume`, by name alone: in `source`, or else in the first source that knows the name. */
  find(name: string, source?: string): Promise<User | undefined>;
  /**
   * Whether the name is taken, in any letter case, be it by a user who may not sign in. A source that cannot be asked
   * by name may hold any. An answer is reused for the source's `cacheFor`, without a promise.
   */
  knows(name: string): Maybe<boolean>;
  /** All that any user holds; nothing if a source cannot be listed. */
  authorities(): ReadonlySet<string> | undefined;
  close(): Promise<void>;
}
