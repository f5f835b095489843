import { STATUS_CODES } from 'node:http';
import { UpstreamError } from './failures.js';
import { keepHeaders } from './header-names.js';
import type { Sink } from './relay.js';

/** These speak of the request that was denied, and would make the app send a part of the page, or none. */
const NOT_FOR_THE_PAGE = /^(?:content-.*|if-.*|range)$/i;
/** The page is shown under the address that was denied. No cache may keep it as what is found there. */
const CACHING = /^(?:(?:.*-)?cache-control|surrogate-control|expires|pragma|etag|last-modified|accept-ranges)$/i;

export function pageRequestHeaders(headers: readonly string[]): string[] {
  return keepHeaders(headers, (name) => !NOT_FOR_THE_PAGE.test(name));
}

/** Sends one of the app's pages through `relay`, with `status` in place of the app's. */
export function pageSink(relay: Sink, path: string, status: number): Sink {
  return {
    start(head, source): void {
      if (head.status !== 200 && head.status !== status) {
        throw new UpstreamError('upstream_invalid_response', `it answered ${head.status} for its page ${path}`);
      }
      const headers = [...keepHeaders(head.headers, (name) => !CACHING.test(name)), 'Cache-Control', 'no-store'];
      relay.start({ ...head, status, statusText: STATUS_CODES[status] ?? '', headers }, source);
    },
    write: (chunk) => relay.write(chunk),
    end: (trailers) => relay.end(trailers),
    fail: (reply) => relay.fail(reply),
  };
}
