import type { Dispatcher } from 'undici';
import type { Exchange } from '../http/exchange.js';
import { DISGUISED_CONTINUE, disguiseContinue, readPastFailedWrites } from './early-answers.js';
import { isDisconnect, type Report, UpstreamError } from './failures.js';
import type { Connection, Pool } from './pool.js';
import type { Sink, Source } from './relay.js';
import { readHead } from './response-head.js';
import { Upload } from './upload.js';

export interface Outgoing {
  readonly method: string;
  readonly path: string;
  readonly headers: string[];
  readonly body: Buffer | Upload | undefined;
  /** Unused, but without it undici works one out from `Host` for each request. */
  readonly servername: string;
}

const NONE: readonly string[] = [];

/**
 * One request to the app, from taking a connection to giving it back. It uses undici's raw callbacks: the newer ones
 * parse every header into an object, which costs time and loses their order and spelling.
 */
export class Forwarding implements Dispatcher.DispatchHandler, Source {
  readonly #pool: Pool;
  readonly #report: Report;
  readonly #exchange: Exchange;
  readonly #outgoing: Outgoing;
  readonly #sink: Sink;
  /** Unset once it is all over. */
  #connection: Connection | undefined;
  #resume: (() => void) | undefined;
  #sent = false;
  #answered = false;
  #bodiless = false;
  #lengthKnown = false;

  constructor(pool: Pool, report: Report, exchange: Exchange, outgoing: Outgoing, sink: Sink) {
    this.#pool = pool;
    this.#report = report;
    this.#exchange = exchange;
    this.#outgoing = outgoing;
    this.#sink = sink;
  }

  send(): void {
    this.#dispatch(this.#pool.take(this.#isRepeatable()));
  }

  /** The client has left. */
  cancel(): void {
    if (this.#settle(false)) this.#sink.cancel?.();
  }

  resume(): void {
    if (this.#connection) this.#resume?.();
  }

  abort(error: Error): void {
    if (this.#settle(false)) this.#sink.fail(this.#report(this.#exchange, error));
  }

  onConnect(): void {
    this.#sent = true;
    const socket = this.#connection?.socket;
    if (!socket || this.#isRepeatable()) return;
    disguiseContinue(socket);
    readPastFailedWrites(socket);
  }

  onResponseStarted(): void {
    this.#answered = true;
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void, statusText: string): boolean {
    if (!this.#connection || status === DISGUISED_CONTINUE) return true;
    if (status < 102) throw new UpstreamError('upstream_invalid_response', `it answered with status ${status}`);
    const head = readHead(status, statusText === 'OK' ? statusText : asBytes(statusText), decode(raw));
    if (status < 200) {
      this.#sink.inform?.(head);
      return true;
    }
    this.#resume = resume;
    this.#lengthKnown = head.contentLength !== undefined;
    this.#sink.start(head, this);
    this.#bodiless = status === 204 || status === 304;
    return true;
  }

  onData(chunk: Buffer): boolean {
    return !this.#connection || this.#sink.write(chunk);
  }

  onComplete(trailers: string[] | null): void {
    // undici takes a reset for the end of a body that lasts until the connection closes.
    const reset = this.#lengthKnown ? undefined : this.#connection?.socket?.errored;
    if (reset) this.abort(reset);
    else if (this.#connection) {
      this.#sink.end(trailers?.length ? readHead(0, '', decode(trailers)).headers : NONE);
      this.#settle(true);
    }
  }

  onError(error: Error): void {
    const connection = this.#connection;
    if (!connection) return;
    if (this.#bodiless) {
      // A 304 may give the length of the body that it stands for, and undici then misses that body.
      this.#settle(false);
      this.#sink.end(NONE);
    } else if (connection.reused && !this.#answered && isDisconnect(error) && (!this.#sent || this.#isRepeatable())) {
      // The app closed an idle connection just as it was used. A new one is not `reused`, so this happens once.
      this.#sent = false;
      const fresh = this.#pool.open();
      this.#pool.discard(connection);
      this.#dispatch(fresh);
    } else this.abort(error);
  }

  /** PUT and DELETE are idempotent by the standard, but not in every app. */
  #isRepeatable(): boolean {
    const { method, body } = this.#outgoing;
    return body === undefined && (method === 'GET' || method === 'HEAD' || method === 'OPTIONS');
  }

  #dispatch(connection: Connection): void {
    this.#connection = connection;
    connection.client.dispatch(this.#outgoing, this);
  }

  /** Gives the connection back. False if that has been done. */
  #settle(reusable: boolean): boolean {
    const connection = this.#connection;
    if (!connection) return false;
    this.#connection = undefined;
    const { body } = this.#outgoing;
    const unfinished = body instanceof Upload && !body.readableEnded;
    if (reusable && !unfinished) this.#pool.release(connection);
    else this.#pool.discard(connection);
    if (unfinished) body.destroy();
    return true;
  }
}

/** What `toString('latin1')` calls, at half the cost. */
type Latin1 = Buffer & { latin1Slice(): string };

/** One byte a character, as Node.js writes a head. undici's types call trailers strings, but they are buffers too. */
function decode(raw: readonly (Buffer | string)[]): string[] {
  const texts: string[] = [];
  for (const part of raw) texts.push((part as Latin1).latin1Slice());
  return texts;
}

/** undici has read the status text as UTF-8. Control characters are not allowed in it. */
function asBytes(text: string): string {
  return /^[ -~]*$/.test(text) ? text : Buffer.from(text.replace(/\p{Cc}/gu, ' ')).toString('latin1');
}
