import { isDeepStrictEqual } from 'node:util';
import { LRUCache } from 'lru-cache';
import { andThen, type Maybe } from '../http/maybe.js';
import { unavailable } from '../http/reply.js';
import { createMember, type Member, obstacle } from './member.js';
import { nameKey } from './names.js';
import type { Account, UserSource } from './source.js';
import type { User, UserReference } from './user.js';

const DEADLINE_MILLISECONDS = 4000;
const MAX_CALLS = 1024;
const MAX_ANSWERS = 20_000;

interface Answer {
  readonly member: Member | undefined;
  /** On the clock of `performance.now`. It counts from the question, since the source may have read at once. */
  readonly until: number;
}

/** The directory's way to one source: it gives each call a deadline, shares look-ups and keeps their answers. */
export class SourceReader {
  readonly source: UserSource;
  readonly #stampKeys: readonly Buffer[];
  /** By the name as it was asked for: only the source knows which spellings are one user. */
  readonly #answers = new LRUCache<string, Answer>({ max: MAX_ANSWERS });
  readonly #questions = new Map<string, Promise<Answer>>();
  /** The latest state of each account, so that an unchanged one keeps its `User`. */
  readonly #members = new LRUCache<string, Member>({ max: MAX_ANSWERS });
  /** For `knows`, which keeps a no as well. Only names that an issuer has vouched for come here. */
  readonly #taken = new LRUCache<string, { known: Maybe<boolean>; readonly until: number }>({ max: MAX_ANSWERS });
  readonly #snapshots = new WeakMap<UserReference, Member>();
  #calls = 0;

  constructor(source: UserSource, stampKeys: readonly Buffer[]) {
    this.source = source;
    this.#stampKeys = stampKeys;
  }

  /** An answer that is at most `cacheFor` old. */
  async recent(name: string): Promise<Member | undefined> {
    return (this.#kept(name) ?? (await this.fresh(name))).member;
  }

  /** Asks the source, unless that question is already under way. */
  fresh(name: string): Maybe<Answer> {
    const underWay = this.#questions.get(name);
    if (underWay) return underWay;
    const until = performance.now() + this.source.cacheFor;
    const question = andThen(
      this.#call(() => this.source.find?.(name)),
      (account) => {
        const answer = { member: account && this.memberFor(account, name), until };
        // A flood of unknown names must not push out the users who are signed in.
        if (account) this.#answers.set(name, answer);
        else this.#answers.delete(name);
        return answer;
      },
    );
    if (!(question instanceof Promise)) return question;
    const shared = question.finally(() => this.#questions.delete(name));
    this.#questions.set(name, shared);
    return shared;
  }

  knows(name: string): Maybe<boolean> {
    if (!this.source.find) return true;
    const kept = this.#taken.get(name);
    if (kept && isCurrent(kept)) return kept.known;
    const until = performance.now() + this.source.cacheFor;
    const asking = this.#search(name);
    const answer = { known: asking as Maybe<boolean>, until };
    this.#taken.set(name, answer);
    asking.then(
      (known) => Object.assign(answer, { known }),
      () => this.#taken.delete(name),
    );
    return asking;
  }

  async verify(name: string, password: string): Promise<Account | false | undefined> {
    return this.#call(() => this.source.verify?.(name, password));
  }

  /** The member with the new hash; nothing if the stored one has changed since `member` was read. */
  async replacePassword({ account, user }: Member, hash: string): Promise<Member | undefined> {
    if (!(await this.#call(() => this.source.replacePassword?.(account, hash)))) return undefined;
    return this.memberFor({ ...account, password: hash }, user.reference.login ?? account.name);
  }

  resume(reference: UserReference): Maybe<User | undefined> {
    if (!this.source.find) return userFor(reference, this.#fromSnapshot(reference));
    const name = reference.login ?? reference.name;
    // A kept answer may admit but not refuse: the session can be newer than it, after a change of password.
    return (
      userFor(reference, this.#kept(name)?.member) ??
      andThen(this.fresh(name), ({ member }) => userFor(reference, member))
    );
  }

  /** `asked` is the name that found the account. */
  memberFor(account: Account, asked: string): Member {
    const login = this.source.find && nameKey(asked) !== nameKey(account.name) ? asked : undefined;
    const key = login ?? account.name;
    const known = this.#members.get(key);
    if (known && isDeepStrictEqual(known.account, account)) return known;
    const member = createMember(this.source, account, this.#stampKeys, login);
    this.#members.set(key, member);
    return member;
  }

  #kept(name: string): Answer | undefined {
    const answer = this.#answers.get(name);
    return answer && isCurrent(answer) ? answer : undefined;
  }

  /** A source that minds letter case most likely holds the name in lower case, if not as it is spelled. */
  async #search(name: string): Promise<boolean> {
    const { source } = this;
    for (const spelling of new Set([name, nameKey(name.trim())])) {
      if (await this.#call<unknown>(() => source.knows?.(spelling) ?? source.find?.(spelling))) return true;
    }
    return false;
  }

  #fromSnapshot(reference: UserReference): Member | undefined {
    const { name, snapshot, expires } = reference;
    let member = this.#snapshots.get(reference);
    if (member || !snapshot) return member;
    member = this.#members.get(name);
    if (!member || JSON.stringify(member.user.reference) !== JSON.stringify(reference)) {
      member = this.memberFor({ name, ...snapshot, accountExpires: expires }, name);
    }
    this.#snapshots.set(reference, member);
    return member;
  }

  #call<T>(ask: () => Maybe<T>): Maybe<T> {
    try {
      if (this.#calls >= MAX_CALLS) throw new Error(`${MAX_CALLS} calls are already waiting for an answer`);
      const answer = ask();
      return answer instanceof Promise ? this.#inTime(answer) : answer;
    } catch (cause) {
      throw this.#down(cause);
    }
  }

  async #inTime<T>(answer: Promise<T>): Promise<T> {
    let timer: NodeJS.Timeout | undefined;
    const deadline = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(new Error(`No answer in ${DEADLINE_MILLISECONDS} ms`)), DEADLINE_MILLISECONDS);
    });
    this.#calls++;
    try {
      return await Promise.race([answer, deadline]);
    } catch (cause) {
      throw this.#down(cause);
    } finally {
      this.#calls--;
      clearTimeout(timer);
    }
  }

  #down(cause: unknown): Error {
    // A refused connection to a host with several addresses has a code and no message.
    const reason = cause instanceof Error ? cause.message || (cause as NodeJS.ErrnoException).code : String(cause);
    return unavailable('user_source_unavailable', 'The user directory', new Error(`${this.source.id}: ${reason}`));
  }
}

function isCurrent({ until }: { readonly until: number }): boolean {
  return until === Infinity || performance.now() < until;
}

function userFor(reference: UserReference, member: Member | undefined): User | undefined {
  return member?.stamps.includes(reference.stamp) && !obstacle(member.account) ? member.user : undefined;
}
