import { setMaxListeners } from 'node:events';
import { type StoreLog, StoreUnavailable } from '../store.js';

/** In milliseconds: for a call, with its wait for a connection; for connecting; between two signs of life. */
const CALL_TIMEOUT = 1000;
const DIAL_TIMEOUT = 3000;
const HEARTBEAT_INTERVAL = 1000;
/** The pause between two tries doubles from the first to the last. */
const FIRST_RETRY = 50;
const LAST_RETRY = 1000;
/** A refusal such as OOM comes with every call, and is logged this often. */
const REFUSAL_LOG_INTERVAL = 10_000;
export const MAX_CALLS_UNDER_WAY = 10_000;

export type Send = (command: string[]) => Promise<unknown>;

export interface Connection {
  /** `key` is the one key that the command touches. */
  send(command: string[], key?: string): Promise<unknown>;
  /** One for each server that holds a share of the keys. */
  masters(): Send[];
  /** Rejects unless the connection is still fit for use. */
  check(): Promise<unknown>;
  /** Whether another server has taken over, although this one still answers. Never rejects. */
  superseded?(): Promise<boolean>;
}

/** Connects once. It closes all that it opened when `signal` aborts, and calls `lost` if the connection breaks. */
export type Dial = (signal: AbortSignal, lost: (error: unknown) => void) => Promise<Connection>;

export interface LinkOptions {
  /** For messages: "Redis at host:port". */
  readonly label: string;
  readonly dial: Dial;
  /** An error in words that are safe to log. */
  readonly explain: (error: unknown) => string;
  readonly log?: StoreLog;
}

interface Attempt {
  readonly controller: AbortController;
  readonly connection: Promise<Connection>;
  /** `proven`: it has answered a heartbeat, so replacing it at once cannot become a busy loop. */
  stage: 'dialling' | 'connected' | 'proven';
}

class Silence extends Error {}

/**
 * Keeps one connection alive from the first call on, and replaces it whole when it breaks or falls silent. A command
 * is never sent twice, nor held back for a later connection: during an outage, calls fail at once.
 */
export class Link {
  readonly #options: LinkOptions;
  readonly #calls = new Set<Promise<unknown>>();
  #attempt: Attempt | undefined;
  #outage: string | undefined;
  #retryIn = FIRST_RETRY;
  #timer: NodeJS.Timeout | undefined;
  #refusalLoggedAt = Number.NEGATIVE_INFINITY;
  #closed = false;

  constructor(options: LinkOptions) {
    this.#options = options;
  }

  /** Rejects with `StoreUnavailable` only. */
  async call<T>(use: (connection: Connection) => Promise<T>): Promise<T> {
    if (this.#closed) throw this.#unavailable('the store is closed');
    if (this.#outage !== undefined) throw this.#unavailable(this.#outage);
    if (this.#calls.size >= MAX_CALLS_UNDER_WAY) throw this.#unavailable(`${MAX_CALLS_UNDER_WAY} calls are waiting`);
    const attempt = this.#attempt ?? this.#connect();
    // A call that spends its time waiting for the connection says nothing about that connection.
    const waited = attempt.stage === 'dialling';
    let overdue = false;
    const answer = attempt.connection.then((connection) => {
      if (overdue) throw new Silence();
      return use(connection);
    });
    const call = within(CALL_TIMEOUT, answer);
    this.#calls.add(call);
    try {
      return await call;
    } catch (error) {
      overdue = true;
      if (!waited) this.#commandFailed(attempt, error);
      throw this.#unavailable(this.#outage ?? this.#options.explain(error));
    } finally {
      this.#calls.delete(call);
    }
  }

  /** Lets the calls under way finish. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled(this.#calls);
    this.#hangUp();
  }

  #connect(): Attempt {
    const controller = new AbortController();
    // Each socket listens, and a cluster has many.
    setMaxListeners(0, controller.signal);
    const dialling = this.#options.dial(controller.signal, (error) => this.#fail(attempt, error));
    const attempt: Attempt = { controller, connection: within(DIAL_TIMEOUT, dialling), stage: 'dialling' };
    this.#attempt = attempt;
    attempt.connection.then(
      () => this.#connected(attempt),
      (error) => this.#fail(attempt, error),
    );
    return attempt;
  }

  #connected(attempt: Attempt): void {
    if (attempt !== this.#attempt) return;
    attempt.stage = 'connected';
    if (this.#outage !== undefined) this.#options.log?.info(`${this.#options.label} answers again`);
    this.#outage = undefined;
    this.#later(HEARTBEAT_INTERVAL, () => this.#heartbeat(attempt));
  }

  /** Finds a half-open connection, or a failover, before a request does. */
  async #heartbeat(attempt: Attempt): Promise<void> {
    try {
      const connection = await attempt.connection;
      await within(CALL_TIMEOUT, connection.check());
      attempt.stage = 'proven';
      this.#retryIn = FIRST_RETRY;
      if (await connection.superseded?.()) throw new Error('the master has changed');
      if (attempt === this.#attempt) this.#later(HEARTBEAT_INTERVAL, () => this.#heartbeat(attempt));
    } catch (error) {
      this.#fail(attempt, error);
    }
  }

  #commandFailed(attempt: Attempt, error: unknown): void {
    const reason = this.#options.explain(error);
    // After READONLY, the same name may lead to the new master.
    if (error instanceof Silence || reason.startsWith('READONLY')) this.#fail(attempt, error);
    else if (attempt === this.#attempt && performance.now() - this.#refusalLoggedAt > REFUSAL_LOG_INTERVAL) {
      this.#refusalLoggedAt = performance.now();
      this.#options.log?.warn(`${this.#options.label} refused a command: ${reason}`);
    }
  }

  #fail(attempt: Attempt, error: unknown): void {
    if (attempt !== this.#attempt) return;
    this.#hangUp();
    if (this.#closed) return;
    if (attempt.stage === 'proven' && !(error instanceof Silence)) {
      // Servers and balancers close good connections. That is no outage unless the next try fails too.
      this.#connect();
      return;
    }
    const reason = this.#options.explain(error);
    if (this.#outage === undefined) this.#options.log?.warn(this.#unavailable(reason).message);
    this.#outage = reason;
    this.#later(this.#retryIn, () => this.#connect());
    this.#retryIn = Math.min(this.#retryIn * 2, LAST_RETRY);
  }

  #hangUp(): void {
    const attempt = this.#attempt;
    this.#attempt = undefined;
    clearTimeout(this.#timer);
    attempt?.controller.abort();
  }

  #later(milliseconds: number, action: () => void): void {
    this.#timer = setTimeout(action, milliseconds).unref();
  }

  #unavailable(reason: string): StoreUnavailable {
    return new StoreUnavailable(`${this.#options.label} is unavailable: ${reason}`);
  }
}

/** Counts the time in four steps, so that one long pause of this process is not taken for the server's silence. */
function within<T>(milliseconds: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    let steps = 0;
    const timer = setInterval(() => {
      if (++steps < 4) return;
      clearInterval(timer);
      reject(new Silence(`no answer within ${milliseconds} ms`));
    }, milliseconds / 4).unref();
    work.then(resolve, reject).finally(() => clearInterval(timer));
  });
}
