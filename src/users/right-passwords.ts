import { hash, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';

export const MAX_REMEMBERED = 10_000;
const REMEMBERED_MILLISECONDS = 15 * 60_000;

/** One password, under one name, from one address. */
export interface Presented {
  /** Stands for the name and the address. */
  readonly client: string;
  readonly digest: string;
}

interface Right {
  readonly digest: string;
  /** The `proof` of the member whose password it was. */
  readonly proof: string;
  /** From then on the hash is computed again. On the clock of `performance.now`. */
  readonly expires: number;
}

/**
 * The password that was right last, for each name and address. It admits nobody: it only spares the hash while the
 * stored one is the same. So it may outlive a reload, after which all Basic clients would otherwise hash at once.
 */
export class RightPasswords {
  /** Never leaves the process, and nor do the digests, so a prefix does what an HMAC would, in a third of the time. */
  readonly #key = randomBytes(24).toString('base64');
  readonly #latest = new LRUCache<string, Right>({ max: MAX_REMEMBERED });

  digest(name: string, password: string, address: string): string {
    return hash('sha256', `${this.#key}${address} ${name.length} ${name}${password}`, 'base64');
  }

  latest({ client }: Presented): Right | undefined {
    const right = this.#latest.get(client);
    return right && performance.now() < right.expires ? right : undefined;
  }

  /** Gives the time at which it is forgotten, which a repeat does not put off. */
  remember(presented: Presented, proof: string): number {
    const { client, digest } = presented;
    const known = this.latest(presented);
    if (known?.digest === digest && known.proof === proof) return known.expires;
    const expires = performance.now() + REMEMBERED_MILLISECONDS;
    this.#latest.set(client, { digest, proof, expires });
    return expires;
  }

  forget(presented: Presented): void {
    if (this.latest(presented)?.digest === presented.digest) this.#latest.delete(presented.client);
  }
}
