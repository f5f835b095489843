import type { Exchange } from './exchange.js';

/**
 * Remembers what was worked out from one header, for as long as a connection repeats it, as browsers and API clients
 * do. It is gone with the connection, and is never compared with what another connection sends.
 */
export function connectionMemo<T>(
  work: (header: string, exchange: Exchange) => T,
): (header: string, exchange: Exchange) => T {
  const memos = new WeakMap<object, { header: string; value: T }>();
  return (header, exchange) => {
    const { socket, httpVersionMajor } = exchange.request;
    // An HTTP/2 request's `socket` is its own.
    if (httpVersionMajor > 1) return work(header, exchange);
    const memo = memos.get(socket);
    if (memo?.header === header) return memo.value;
    const value = work(header, exchange);
    if (memo) {
      memo.header = header;
      memo.value = value;
    } else memos.set(socket, { header, value });
    return value;
  };
}
