import type { Maybe } from '../http/maybe.js';

/** A session can also end on another replica, run out, or lose its user. Those are noticed at the next round. */
const CHECK_EVERY = 500;
/** So that many tunnels do not fill the store's queue, which requests need. */
const BATCH = 500;

/** Tells open tunnels that their session is over. It outlives reloads, as they do. */
export class SessionWatch {
  /** Set by the current gateway. While it throws, the store or a user source is down, which is no logout. */
  isAlive: (key: string) => Maybe<boolean> = () => true;

  readonly #watchers = new Map<string, Set<() => void>>();
  #timer: NodeJS.Timeout | undefined;

  /** Returns the function that stops watching. */
  watch(key: string, end: () => void): () => void {
    const watchers = this.#watchers.get(key) ?? new Set();
    this.#watchers.set(key, watchers.add(end));
    this.#schedule();
    return () => {
      if (watchers.delete(end) && watchers.size === 0) this.#watchers.delete(key);
    };
  }

  ended(key: string): void {
    for (const end of this.#watchers.get(key) ?? []) end();
  }

  async #check(key: string): Promise<void> {
    if (!(await this.isAlive(key))) this.ended(key);
  }

  #schedule(): void {
    this.#timer ??= setTimeout(async () => {
      const keys = [...this.#watchers.keys()];
      for (let from = 0; from < keys.length; from += BATCH) {
        await Promise.allSettled(keys.slice(from, from + BATCH).map((key) => this.#check(key)));
      }
      this.#timer = undefined;
      if (this.#watchers.size > 0) this.#schedule();
    }, CHECK_EVERY).unref();
  }
}
