import { createServer, type Http2Server, type ServerHttp2Session } from 'node:http2';
import type { TLSSocket } from 'node:tls';
import { type Limits, MAX_HEADERS } from './head-limits.js';

/** Requests at once on one connection. */
const MAX_STREAMS = 250;
/** In megabytes. Every stream may hold a chunk for a slow client; past this bound, new streams are refused. */
const MAX_SESSION_MEMORY = 64;
/** HTTP/2 counts each header as this many bytes more than its name and value. */
const HEADER_OVERHEAD = 32;
/** How long a client has to close its side after the last stream of a session that is ending. */
const GOODBYE = 1000;

/** Serves the TLS connections that chose HTTP/2. It listens on no port of its own. */
export class Http2Sessions {
  readonly server: Http2Server;
  readonly #limits: Limits;
  readonly #sessions = new Set<() => void>();
  #closed = false;

  constructor(limits: Limits) {
    this.#limits = limits;
    // Past these the protocol resets the stream without a word. They are twice ours, so that a 431 can say why.
    const maxHeaderListPairs = 2 * MAX_HEADERS;
    const maxHeaderListSize = 2 * limits.headSize + maxHeaderListPairs * HEADER_OVERHEAD;
    this.server = createServer({
      maxHeaderListPairs,
      maxSessionMemory: MAX_SESSION_MEMORY,
      // Without extended CONNECT, which is off, browsers open an HTTP/1.1 connection for a WebSocket.
      settings: { maxConcurrentStreams: MAX_STREAMS, maxHeaderListSize },
    });
  }

  accept(socket: TLSSocket): void {
    const watch = (session: ServerHttp2Session): void => this.#watch(session, socket);
    this.server.on('session', watch).emit('connection', socket);
    this.server.off('session', watch);
  }

  /**
   * Tells every client to take its next request to a new connection. Requests under way finish. One who comes back
   * here is served as usual, because a browser retries a refused stream only a few times.
   */
  drain(): void {
    for (const end of this.#sessions) end();
  }

  /** Like `drain`, and also for the sessions whose handshake is still to finish. */
  close(): void {
    this.#closed = true;
    this.drain();
  }

  /** Counts streams, since Node's own timeout counts silence: it would cut a quiet event stream, and a ping resets it. */
  #watch(session: ServerHttp2Session, socket: TLSSocket): void {
    let streams = 0;
    let timer: NodeJS.Timeout | undefined;
    const after = (delay: number, act: () => void): void => {
      clearTimeout(timer);
      if (!socket.destroyed) timer = setTimeout(act, delay).unref();
    };
    const hangUp = (): void => {
      if (socket.writableLength > 0) after(this.#limits.headTimeout, () => socket.destroy());
      else socket.destroy();
    };
    const end = (): void => {
      session.close();
      if (streams === 0) after(GOODBYE, hangUp);
    };
    const streamClosed = (): void => {
      if (--streams > 0) return;
      if (session.closed) end();
      else after(this.#limits.keepAlive, end);
    };

    session.on('stream', (stream) => {
      streams++;
      clearTimeout(timer);
      stream.once('close', streamClosed);
      if (this.#closed) end();
    });
    socket.once('close', () => {
      clearTimeout(timer);
      this.#sessions.delete(end);
    });
    this.#sessions.add(end);
    after(this.#limits.headTimeout, end);
  }
}
