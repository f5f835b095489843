import type { Log } from '../telemetry/log.js';
import type { Decoys } from './decoys.js';
import { hashQueue } from './hash-queue.js';
import { type Member, obstacle } from './member.js';
import { isPossibleName } from './names.js';
import { type StoredPassword, UnreadablePassword } from './passwords/format.js';
import { parseStoredPassword, readStoredPassword } from './passwords/formats.js';
import { hashPassword, MAX_PASSWORD_LENGTH, UnusablePassword } from './passwords/hash-password.js';
import type { SourceReader } from './source-reader.js';

/** The decoy until a database has shown a hash of its own. */
const TYPICAL_HASH = parseStoredPassword(`$2a$10$${'.'.repeat(53)}`);

export interface Guess {
  readonly name: string;
  readonly password: string;
  readonly network: string;
  /** The `proof` of the member whose password this was when it was last checked. It is not hashed again for them. */
  readonly proof?: string | undefined;
}

export interface Finding {
  /** The account that the name belongs to, as far as a source tells. */
  readonly member?: Member | undefined;
  readonly right: boolean;
  /** Until when the sources' answers may be reused, on the clock of `performance.now`. */
  readonly until: number;
}

/** Asks the sources in order whose name this is, and whether the password is theirs. */
export class Authenticator {
  readonly #readers: readonly SourceReader[];
  readonly #decoys: Decoys;
  readonly #firstDecoy: StoredPassword | undefined;
  readonly #log: Log;
  readonly #reported = new WeakSet<Member>();

  constructor(readers: readonly SourceReader[], decoys: Decoys, log: Log) {
    this.#readers = readers;
    this.#decoys = decoys;
    this.#firstDecoy = readers.some(({ source }) => !source.all && !source.verify) ? TYPICAL_HASH : undefined;
    this.#log = log;
  }

  async authenticate(guess: Guess): Promise<Finding> {
    const { name, password } = guess;
    // No source sees an empty password, which a directory would take for an anonymous bind.
    if (!isPossibleName(name) || password === '' || password.length > MAX_PASSWORD_LENGTH) {
      return { right: false, until: 0 };
    }
    let until = Infinity;
    for (const reader of this.#readers) {
      until = Math.min(until, performance.now() + reader.source.cacheFor);
      let member: Member | undefined;
      if (reader.source.find) {
        const answer = await reader.fresh(name);
        until = Math.min(until, answer.until);
        member = answer.member;
        if (!member) continue;
        if (member.account.password !== undefined) return { ...(await this.#compare(reader, member, guess)), until };
      }
      const account = await reader.verify(name, password);
      if (account) {
        // Sessions are compared with the look-up's account, so it stands, unless the check found a reason to refuse.
        if (!member || obstacle(account)) member = reader.memberFor(account, name);
        // A directory lifts a lockout that has run out only at the next bind.
        else if (obstacle(member.account)) member = (await reader.fresh(name)).member;
        return { member, right: true, until };
      }
      if (member || account === false) return { member, right: await this.#feign(guess), until };
    }
    return { right: await this.#feign(guess), until };
  }

  async #compare(reader: SourceReader, member: Member, guess: Guess): Promise<Omit<Finding, 'until'>> {
    if (guess.proof === member.proof) return { member, right: true };
    const stored = this.#read(reader, member);
    if (!stored) return { member, right: await this.#feign(guess) };
    this.#decoys.learn(member.account.name, stored);
    if (!(await matches(stored, guess))) return { member, right: false };
    const upgrades = reader.source.replacePassword && stored.strength !== 'strong' && !obstacle(member.account);
    if (!upgrades) return { member, right: true };

    const upgraded = await this.#upgrade(reader, member, guess);
    if (upgraded) return { member: upgraded, right: true };
    // Another login may have upgraded it first, or the password was changed. What is stored now decides.
    const current = (await reader.fresh(guess.name)).member;
    if (current?.stamps[0] === member.stamps[0]) return { member: current, right: true };
    const replacement = current && this.#read(reader, current);
    return { member: current, right: replacement !== undefined && (await matches(replacement, guess)) };
  }

  /** A login does not depend on its upgrade. */
  async #upgrade(reader: SourceReader, member: Member, { password, network }: Guess): Promise<Member | undefined> {
    const fields = { user: member.account.name, source: reader.source.id };
    try {
      const upgraded = await reader.replacePassword(member, await hashQueue.run(network, () => hashPassword(password)));
      if (upgraded) this.#log.info(fields, 'Replaced a weak password hash with bcrypt');
      return upgraded;
    } catch (error) {
      const cause = error instanceof Error && error.cause instanceof Error ? error.cause : error;
      const detail = cause instanceof UnusablePassword ? 'bcrypt cannot hold this password' : String(cause);
      this.#log.warn({ ...fields, detail }, 'Could not replace a weak password hash');
      return undefined;
    }
  }

  #read({ source }: SourceReader, member: Member): StoredPassword | undefined {
    const stored = readStoredPassword(member.account.password ?? '', source);
    if (!(stored instanceof UnreadablePassword)) return stored;
    if (!this.#reported.has(member)) {
      this.#log.warn({ user: member.account.name, source: source.id }, `The stored password ${stored.message}`);
    }
    this.#reported.add(member);
    return undefined;
  }

  /** Takes the time of a wrong password, and its place in the queue, where there is no hash to compare with. */
  async #feign(guess: Guess): Promise<false> {
    const decoy = this.#decoys.pick(guess.name) ?? this.#firstDecoy;
    if (!decoy) return false;
    // The decoy is somebody's real hash, so not even the queue may learn whether it matched.
    const neverMatches = async (password: string): Promise<boolean> => {
      await decoy.matches(password);
      return false;
    };
    await matches({ ...decoy, matches: neverMatches }, guess);
    return false;
  }
}

async function matches(stored: StoredPassword, { password, network }: Guess): Promise<boolean> {
  return stored.slow ? hashQueue.run(network, () => stored.matches(password)) : stored.matches(password);
}
