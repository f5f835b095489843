import type { Socket } from 'node:net';
import type { Connector } from './connector.js';
import { Client } from './undici.js';

/** Each request under way has a connection to itself. One address has about 28,000 ports to connect from. */
export const MAX_CONNECTIONS = 16_384;
export const MAX_RESPONSE_HEAD = 64 * 1024;
/** Unless the app's `Keep-Alive` header names another time. Most servers wait 5 seconds or more. */
const IDLE_TIMEOUT = 4000;
/** How long the app is taken to keep an idle connection, until one has been seen to end. */
const ASSUMED_IDLE_LIFETIME = 50;

/**
 * The connector knows the real address; undici would take a TLS server name from each request's Host. It reads these
 * two properties for every request, and a URL works them out anew each time.
 */
const ORIGIN = Object.defineProperties(new URL('http://app'), {
  origin: { value: 'http://app' },
  protocol: { value: 'http:' },
});

export interface Connection {
  readonly client: Client;
  socket: Socket | undefined;
  /** The socket has served a request before, so the app may be closing it just now. */
  reused: boolean;
  idleSince: number;
}

/**
 * Keeps connections to the app for reuse. undici's own pool does not tell how long a connection has been idle, cannot
 * be asked for a new one, and walks all busy connections for each request.
 */
export class Pool {
  readonly #connector: Connector;
  readonly #responseTimeout: number;
  /** The latest last. Taking from the end lets those that a burst left over time out. */
  readonly #idle: Connection[] = [];
  #busy = 0;
  #idleLifetime = ASSUMED_IDLE_LIFETIME;
  #closing: (() => void)[] | undefined;

  constructor(connector: Connector, responseTimeout: number) {
    this.#connector = connector;
    this.#responseTimeout = responseTimeout;
  }

  get isFull(): boolean {
    return this.#busy >= MAX_CONNECTIONS;
  }

  /** A request that cannot be sent again gets no connection that is near the age at which the last one ended. */
  take(repeatable: boolean): Connection {
    const latest = this.#idle.at(-1);
    if (!latest || (!repeatable && Date.now() - latest.idleSince > this.#idleLifetime / 2)) return this.open();
    this.#idle.pop();
    this.#busy++;
    return latest;
  }

  /** A new connection. Like one from `take`, it must go back to `release` or `discard`, once. */
  open(): Connection {
    const client = new Client(ORIGIN, {
      headersTimeout: this.#responseTimeout,
      bodyTimeout: 0,
      // Nothing is pipelined, as a connection is lent to one request at a time. With 1, undici would wait a turn of the
      // event loop after each response, on top of the turn that it waits before reusing a connection: 3% of a request.
      pipelining: 2,
      keepAliveTimeout: IDLE_TIMEOUT,
      maxHeaderSize: MAX_RESPONSE_HEAD,
      connect: (_, done) =>
        this.#connector.connect((...result) => {
          connection.socket = result[1] ?? undefined;
          connection.reused = false;
          done(...result);
        }),
    });
    const connection: Connection = { client, socket: undefined, reused: false, idleSince: 0 };
    client.on('disconnect', () => this.#forget(connection));
    this.#busy++;
    return connection;
  }

  release(connection: Connection): void {
    if (this.#closing) {
      this.discard(connection);
      return;
    }
    this.#busy--;
    connection.reused = true;
    connection.idleSince = Date.now();
    this.#idle.push(connection);
  }

  /** Closes the connection, which is how the app learns that nobody waits for its answer. */
  discard({ client }: Connection): void {
    // Not from inside one of the client's own callbacks.
    queueMicrotask(() => void client.destroy());
    if (--this.#busy === 0) for (const resolve of this.#closing?.splice(0) ?? []) resolve();
  }

  /** Waits for the requests under way. One that comes later is still served, on a connection that is not kept. */
  async close(): Promise<void> {
    this.#closing ??= [];
    const closing = this.#closing;
    for (const { client } of this.#idle.splice(0)) void client.destroy();
    if (this.#busy > 0) await new Promise<void>((resolve) => closing.push(resolve));
  }

  #forget(connection: Connection): void {
    const index = this.#idle.indexOf(connection);
    if (index < 0) return;
    this.#idle.splice(index, 1);
    this.#idleLifetime = Math.max(Date.now() - connection.idleSince, ASSUMED_IDLE_LIFETIME);
  }
}
