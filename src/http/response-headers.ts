import type { Exchange } from './exchange.js';

/** Headers that a filter wants on every response. Made once, at load. */
export interface HeaderPolicy {
  /** Names and values in turn. */
  readonly lines: readonly string[];
  /** In lower case. If the response has any of these, `lines` are left out. */
  readonly unless?: readonly string[];
  /** In lower case. The response's own headers of these names are removed. */
  readonly replaces?: readonly string[];
  readonly skipsNotModified?: boolean;
}

/**
 * The headers to send: the response's `own`, from the app or a reply, with what the filters added.
 * Both lists hold names and values in turn. `own` may be changed.
 */
export function finishHeaders(exchange: Exchange, status: number, own: string[]): string[] {
  let headers = own;
  if (exchange.headerPolicies.length > 0) {
    const names: string[] = [];
    for (let index = 0; index < own.length; index += 2) names.push((own[index] as string).toLowerCase());
    for (const { lines, unless, replaces, skipsNotModified } of exchange.headerPolicies) {
      if ((skipsNotModified && status === 304) || (unless && hasAny(names, unless))) continue;
      if (replaces && hasAny(names, replaces)) headers = without(headers, replaces);
      for (const line of lines) headers.push(line);
    }
  }
  for (const line of exchange.responseHeaders) headers.push(line);
  return headers;
}

function hasAny(names: readonly string[], wanted: readonly string[]): boolean {
  for (const name of wanted) if (names.includes(name)) return true;
  return false;
}

function without(headers: readonly string[], names: readonly string[]): string[] {
  return headers.filter((_, index) => !names.includes((headers[index - (index % 2)] as string).toLowerCase()));
}
