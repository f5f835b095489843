import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';

/** While draining, a connection with no request and no new byte for this long is closed. */
const QUIET = 100;

/**
 * The response that an HTTP/1 connection is writing. Node.js has no public name for it, and keeping our own record
 * would cost every request a listener.
 */
export function responseOn(socket: Duplex): ServerResponse | undefined {
  return (socket as { _httpMessage?: ServerResponse | null })._httpMessage ?? undefined;
}

/** Has the response say for how many milliseconds its connection may be idle. With 0, the connection closes. */
export function announceKeepAlive(response: ServerResponse, keepAlive: number): void {
  if (keepAlive === 0) response.shouldKeepAlive = false;
  // Node.js has no public way to write `Keep-Alive: timeout=` without also running its own timer.
  else (response as { _keepAliveTimeout?: number })._keepAliveTimeout = keepAlive;
}

/** An idle connection is closed up to two sweeps late. */
const SWEEPS_PER_KEEP_ALIVE = 10;

/** `transport` carries another socket, or a TLS handshake that is not done. */
type Kind = 'transport' | 'http1' | 'http2' | 'tunnel';

/**
 * A listener's open sockets, to close the idle ones. Node's own `closeIdleConnections` does not do: it cuts a response whose
 * end is still waiting for a slow client, and leaves open the spare connections that browsers make.
 */
export class Connections {
  readonly #sockets = new Map<Socket, Kind>();
  readonly #sweeper: NodeJS.Timeout;

  constructor(keepAlive: number) {
    const closeIdle = this.#idleCloser(SWEEPS_PER_KEEP_ALIVE);
    this.#sweeper = setInterval(closeIdle, keepAlive / SWEEPS_PER_KEEP_ALIVE).unref();
  }

  /** Adds the socket, or changes its kind. */
  track(socket: Socket, kind: Kind): void {
    if (!this.#sockets.has(socket)) {
      // Node.js takes its own error handler off a socket that it hands over, and a reset would then end the process.
      socket.on('error', () => socket.destroy());
      socket.once('close', () => this.#sockets.delete(socket));
    }
    this.#sockets.set(socket, kind);
  }

  /**
   * Closes each connection once it has nothing to do, and tunnels last, since they have no end to wait for.
   * When `deadline` aborts it cuts all that are left. Returns how many of those were still at work.
   */
  async drain(deadline: AbortSignal): Promise<number> {
    clearInterval(this.#sweeper);
    const closeIdle = this.#idleCloser(1);
    while (this.#open('http1', 'http2').length > 0 && !deadline.aborted) {
      for (const socket of this.#open('http1')) {
        const response = responseOn(socket);
        if (response && !response.headersSent) response.shouldKeepAlive = false;
      }
      closeIdle();
      if (this.#open('http1', 'http2').length > 0) await sleep(QUIET);
    }

    const cut = this.#open('http2').length + this.#open('http1').filter(responseOn).length;
    const tunnels = this.#open('tunnel');
    for (const socket of tunnels) socket.end();
    if (tunnels.length > 0 && !deadline.aborted) await sleep(QUIET);
    // In reverse, so that a TLS socket goes before its transport.
    for (const socket of [...this.#sockets.keys()].reverse()) socket.destroy();
    return cut;
  }

  /** A function that closes each HTTP/1 connection that has done nothing since `rounds` of its calls ago. */
  #idleCloser(rounds: number): () => void {
    const idle = new WeakMap<Socket, { bytesRead: number; rounds: number }>();
    return () => {
      for (const socket of this.#open('http1')) {
        const { bytesRead } = socket;
        const since = idle.get(socket);
        if (responseOn(socket) || socket.writableLength > 0) idle.delete(socket);
        else if (since?.bytesRead !== bytesRead) idle.set(socket, { bytesRead, rounds: 0 });
        else if (++since.rounds >= rounds) socket.destroy();
      }
    };
  }

  #open(...kinds: Kind[]): Socket[] {
    return [...this.#sockets].flatMap(([socket, kind]) => (kinds.includes(kind) && !socket.destroyed ? [socket] : []));
  }
}
