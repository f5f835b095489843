import { Worker } from 'node:worker_threads';
import { crypt, iterate, type Job } from './rounds.js';

/** A thread takes some megabytes, so an idle one ends. */
const IDLE_MILLISECONDS = 30_000;

// Text and not a file, because Node.js 20 cannot start a worker from TypeScript, and the tests run the sources.
const SOURCE = `
  const { hash } = require('node:crypto');
  const { parentPort } = require('node:worker_threads');
  const loops = { iterate: ${iterate}, crypt: ${crypt} };
  parentPort.on('message', ({ loop, job }) => {
    const digest = (...parts) => hash(job.algorithm, parts.length === 1 ? parts[0] : Buffer.concat(parts), 'buffer');
    parentPort.postMessage(loops[loop](digest, job));
  });
`;

type Loop = 'iterate' | 'crypt';

let current: HashWorker | undefined;

/** Runs one of the loops of rounds.ts off the event loop. */
export function inWorker(loop: Loop, job: Job): Promise<Uint8Array> {
  if (!current?.alive) current = new HashWorker();
  return current.run(loop, job);
}

class HashWorker {
  alive = true;
  readonly #thread = new Worker(SOURCE, { eval: true, execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 2 } });
  /** The thread answers in the order it was asked. */
  readonly #waiting: { resolve(digest: Uint8Array): void; reject(error: Error): void }[] = [];
  #idle: NodeJS.Timeout | undefined;

  constructor() {
    this.#thread.on('error', (error) => this.#end(error));
    this.#thread.on('message', (digest: Uint8Array) => {
      this.#waiting.shift()?.resolve(digest);
      if (this.#waiting.length > 0) return;
      this.#thread.unref();
      this.#idle = setTimeout(() => this.#end(new Error('The hash worker was idle')), IDLE_MILLISECONDS).unref();
    });
  }

  run(loop: Loop, job: Job): Promise<Uint8Array> {
    clearTimeout(this.#idle);
    this.#thread.ref();
    this.#thread.postMessage({ loop, job });
    return new Promise((resolve, reject) => this.#waiting.push({ resolve, reject }));
  }

  #end(reason: Error): void {
    this.alive = false;
    void this.#thread.terminate();
    for (const { reject } of this.#waiting.splice(0)) reject(reason);
  }
}
