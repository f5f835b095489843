import { Readable } from 'node:stream';
import type { Request } from '../http/exchange.js';
import { noteSpent } from './spent-buffers.js';

/** How long the rest of a body that the app did not want is read and dropped, so that the client gets to its answer. */
const LINGER = 30_000;

/**
 * A request's body on its way to the app. undici destroys a body that it is done with, and doing so to the request
 * itself would cut the client off from the response.
 */
export class Upload extends Readable {
  readonly #body: Readable;
  readonly #request: Request;

  constructor(body: Readable, request: Request) {
    super();
    this.#body = body;
    this.#request = request;
    body.on('data', this.#pass).on('end', this.#end);
    // undici stops listening before it destroys the body with the request's error, which is reported elsewhere.
    this.on('error', () => {});
  }

  readonly #pass = (chunk: Buffer): void => {
    noteSpent(chunk);
    if (!this.push(chunk)) this.#body.pause();
  };

  readonly #end = (): void => {
    // An HTTP/2 request that was reset also ends, and the app must not take what it has for the whole.
    if (this.#request.aborted) this.destroy(new Error('the client gave up its upload'));
    else this.push(null);
  };

  override _read(): void {
    this.#body.resume();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    const body = this.#body.off('data', this.#pass).off('end', this.#end);
    const request = this.#request;
    if (!body.readableEnded && !body.destroyed) {
      const timer = setTimeout(
        () => ('stream' in request ? request.stream.close() : request.destroy()),
        LINGER,
      ).unref();
      const stop = (): void => clearTimeout(timer);
      body.once('end', stop).once('close', stop).resume();
    }
    done(error);
  }
}
