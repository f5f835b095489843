import type { Exchange } from './exchange.js';

/** Whether a person is looking at the answer in a browser tab. */
export function isNavigation(exchange: Exchange): boolean {
  const mode = exchange.header('sec-fetch-mode');
  return (
    !exchange.upgrade &&
    (mode === undefined || mode === 'navigate') &&
    exchange.header('x-requested-with') === undefined &&
    accepts(exchange, /^text\/html$/)
  );
}

/** Whether a page's script sent it. A Basic challenge would open the browser's own password dialog over that page. */
export function isFromScript(exchange: Exchange): boolean {
  if (exchange.header('x-requested-with') !== undefined) return true;
  const mode = exchange.header('sec-fetch-mode');
  return mode !== undefined && mode !== 'navigate';
}

const JSON_TYPE = /^application\/(?:[\w.-]+\+)?json$/;

/** Whether the caller sends or asks for JSON, and is no navigation. */
export function wantsJson(exchange: Exchange): boolean {
  return !isNavigation(exchange) && (isJsonType(exchange.header('content-type')) || accepts(exchange, JSON_TYPE));
}

export function isJsonType(contentType: string | undefined): boolean {
  return JSON_TYPE.test(mediaType(contentType));
}

/** In lower case, without parameters. */
export function mediaType(contentType: string | undefined): string {
  return (contentType?.split(';', 1)[0] ?? '').trim().toLowerCase();
}

function accepts(exchange: Exchange, type: RegExp): boolean {
  return (exchange.header('accept') ?? '').split(',').some((entry) => type.test(mediaType(entry)));
}
