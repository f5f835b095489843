import { stat } from 'node:fs/promises';

const POLL_INTERVAL = 250;

/** How many polls in a row must find a changed file the same, before it counts as written. */
const SETTLED_AFTER = {
  /** Renamed into place, or behind a swapped link: it was whole before it appeared. */
  replaced: 2,
  /** Written in place: the writer may have more to come. */
  rewritten: 6,
  /** What a shell's `>` leaves while its command runs, and some editors between two steps. */
  emptyOrMissing: 20,
};

interface FileState {
  /** Which file the path leads to; empty if none. */
  readonly identity: string;
  readonly version: string;
  readonly empty: boolean;
}

export type Snapshot = ReadonlyMap<string, FileState>;

export async function takeSnapshot(files: Iterable<string>): Promise<Snapshot> {
  return new Map(await Promise.all([...files].map(async (file) => [file, await stateOf(file)] as const)));
}

async function stateOf(file: string): Promise<FileState> {
  const found = await stat(file, { bigint: true }).catch(() => undefined);
  if (!found) return { identity: '', version: '', empty: true };
  // A pipe, as from `--config <(...)`, has no content to come back to.
  if (!found.isFile()) return { identity: 'special', version: 'special', empty: false };
  const identity = `${found.dev}:${found.ino}`;
  return { identity, version: `${identity}:${found.size}:${found.mtimeNs}:${found.ctimeNs}`, empty: found.size === 0n };
}

export function changedFiles(before: Snapshot, after: Snapshot): string[] {
  return [...after.keys()].filter((file) => before.get(file)?.version !== after.get(file)?.version);
}

/**
 * Calls `onChange` when files differ from `known` and have come to rest. It polls, because `stat` follows the path
 * anew each time: `fs.watch` stays with a file that was replaced, and hears nothing on many mounted volumes.
 */
export class FileWatch {
  /** The files to watch, as they were when last read. */
  known: Snapshot;
  readonly #onChange: (rested: Snapshot) => Promise<unknown>;
  #previous: Snapshot;
  #quietPolls = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(known: Snapshot, onChange: (rested: Snapshot) => Promise<unknown>) {
    this.known = known;
    this.#previous = known;
    this.#onChange = onChange;
    if (known.size > 0) this.#timer = setTimeout(() => this.#poll(), POLL_INTERVAL).unref();
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  async #poll(): Promise<void> {
    const { known } = this;
    const now = await takeSnapshot(known.keys());
    this.#quietPolls = changedFiles(this.#previous, now).length > 0 ? 0 : this.#quietPolls + 1;
    this.#previous = now;

    const waits = changedFiles(known, now).map((file) => {
      if (now.get(file)?.empty) return SETTLED_AFTER.emptyOrMissing;
      const replaced = known.get(file)?.identity !== '' && now.get(file)?.identity !== known.get(file)?.identity;
      return replaced ? SETTLED_AFTER.replaced : SETTLED_AFTER.rewritten;
    });
    const rested = waits.length > 0 && this.#quietPolls >= Math.max(...waits);
    if (rested && this.#timer && known === this.known) await this.#onChange(now);
    this.#timer?.refresh();
  }
}
