import { hash, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { andThen, type Maybe } from '../http/maybe.js';
import type { Authenticator, Finding } from './authenticator.js';
import { Overloaded } from './hash-queue.js';
import { type Member, obstacle } from './member.js';
import { networkOf } from './network.js';
import type { Tally, Throttle } from './throttle.js';
import type { PasswordVerdict } from './user.js';

const MAX_VERIFIED = 10_000;
const VERIFIED_MILLISECONDS = 15 * 60_000;

/** A password that was right. Times are on the clock of `performance.now`. */
interface Verified {
  readonly member: Member;
  readonly tallies: readonly Tally[];
  /** From then on the sources are asked again. */
  readonly freshUntil: number;
  /** From then on the hash is computed again. */
  readonly expires: number;
}

/**
 * Checks passwords under the throttle, and remembers the right ones. It remembers them for one address: to any other,
 * an answer that skips the queue would be a way to guess faster than hashes are computed.
 */
export class PasswordChecks {
  readonly #authenticator: Authenticator;
  readonly #throttle: Throttle;
  /** Never leaves the process, and nor do the digests, so a prefix does what an HMAC would, in a third of the time. */
  readonly #key = randomBytes(24).toString('base64');
  readonly #verified = new LRUCache<string, Verified>({ max: MAX_VERIFIED });
  /** For each name and address, the digest of the password that was right last. */
  readonly #latest = new LRUCache<string, string>({ max: MAX_VERIFIED });
  readonly #underWay = new Map<string, Promise<PasswordVerdict>>();

  constructor(authenticator: Authenticator, throttle: Throttle) {
    this.#authenticator = authenticator;
    this.#throttle = throttle;
  }

  check(name: string, password: string, address: string): Maybe<PasswordVerdict> {
    const digest = this.#digest(name, password, address);
    const verified = this.#verified.get(digest);
    if (!verified || performance.now() >= verified.freshUntil) return this.#share(digest, name, password, address);
    return andThen(this.#throttle.isClear(verified.tallies), (clear) =>
      clear ? verdictOn(verified.member, true) : this.#share(digest, name, password, address),
    );
  }

  #digest(name: string, password: string, address: string): string {
    return hash('sha256', `${this.#key}${address} ${name.length} ${name}${password}`, 'base64');
  }

  /** Identical checks are one guess: one hash, one login or one failure. */
  #share(digest: string, name: string, password: string, address: string): Promise<PasswordVerdict> {
    const first = this.#underWay.get(digest);
    if (first)
      return first.then((verdict) => (verdict.outcome === 'accepted' ? { ...verdict, cached: true } : verdict));
    const verdict = this.#attempt(digest, name, password, address).finally(() => this.#underWay.delete(digest));
    this.#underWay.set(digest, verdict);
    return verdict;
  }

  async #attempt(digest: string, name: string, password: string, address: string): Promise<PasswordVerdict> {
    const network = networkOf(address);
    const client = this.#digest(name, '', address);
    const asTyped = this.#throttle.tallies(network, name);
    try {
      return await this.#throttle.admit(network, asTyped, async () => {
        const earlier = this.#unexpired(digest);
        const finding = await this.#authenticator.authenticate({ name, password, network, verified: earlier?.member });
        // A source may know one account by names that look nothing alike, such as an e-mail address.
        const tallies = finding.member ? this.#throttle.tallies(network, name, finding.member.account.name) : asTyped;
        const throttled = await this.#throttle.judge(tallies, finding.right);
        return throttled ?? this.#conclude(digest, client, finding, tallies, earlier);
      });
    } catch (error) {
      // The cached password would have passed, so this refusal tells the client that its guess was wrong.
      const latest = this.#latest.get(client) ?? digest;
      if (error instanceof Overloaded && latest !== digest && this.#unexpired(latest)) {
        await this.#throttle.judge(asTyped, false);
      }
      throw error;
    }
  }

  #conclude(
    digest: string,
    client: string,
    finding: Finding,
    tallies: readonly Tally[],
    earlier?: Verified,
  ): PasswordVerdict {
    const { member, right, until } = finding;
    if (!member || !right) {
      this.#verified.delete(digest);
      return { outcome: 'refused', failure: 'bad_credentials' };
    }
    const repeated = earlier !== undefined && earlier.member.stamps[0] === member.stamps[0];
    const expires = repeated ? earlier.expires : performance.now() + VERIFIED_MILLISECONDS;
    this.#verified.set(digest, { member, tallies, expires, freshUntil: Math.min(until, expires) });
    this.#latest.set(client, digest);
    return verdictOn(member, repeated && !obstacle(earlier.member.account));
  }

  #unexpired(digest: string): Verified | undefined {
    const verified = this.#verified.peek(digest);
    return verified && performance.now() < verified.expires ? verified : undefined;
  }
}

function verdictOn({ account, user }: Member, cached: boolean): PasswordVerdict {
  const failure = obstacle(account);
  return failure ? { outcome: 'refused', failure } : { outcome: 'accepted', user, cached };
}
