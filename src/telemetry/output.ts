import type { Writable } from 'node:stream';
import type { LogDestination } from './log.js';

/** How much may wait for a slow reader of the log. Further lines are dropped, and counted. */
export const MAX_BACKLOG = 4 * 1024 ** 2;
const MAX_BATCH = 64 * 1024;

/** Writes the lines of one turn of the event loop in one system call, and never makes a request wait for a reader. */
export class BatchedOutput implements LogDestination {
  readonly terminal: boolean;
  readonly colors: boolean;
  /** Told how many lines were lost, once there is room to say so. */
  onDropped: ((lines: number) => void) | undefined;
  readonly #stream: Writable;
  #batch = '';
  #dropped = 0;

  constructor(stream: Writable & { isTTY?: boolean; hasColors?(): boolean }) {
    this.#stream = stream;
    this.terminal = stream.isTTY === true;
    this.colors = this.terminal && stream.hasColors?.() === true;
    // A reader that has gone, or a full disk, must not take the proxy down, and there is nowhere left to report it.
    stream.on('error', () => {});
    stream.on('drain', () => {
      const lines = this.#dropped;
      this.#dropped = 0;
      if (lines > 0) this.onDropped?.(lines);
    });
  }

  write(line: string): void {
    if (this.#stream.writableLength > MAX_BACKLOG) {
      this.#dropped++;
      return;
    }
    if (this.#batch === '') setImmediate(this.flush);
    this.#batch += line;
    if (this.#batch.length >= MAX_BATCH) this.flush();
  }

  readonly flush = (): void => {
    if (this.#batch === '') return;
    // As bytes, a waiting batch holds on to none of the many small strings that it was joined from.
    const bytes = Buffer.from(this.#batch);
    this.#batch = '';
    if (this.#stream.writable) this.#stream.write(bytes);
  };
}

let standard: BatchedOutput | undefined;

export function standardOutput(): BatchedOutput {
  if (!standard) {
    standard = new BatchedOutput(process.stdout);
    process.on('exit', standard.flush);
  }
  return standard;
}
