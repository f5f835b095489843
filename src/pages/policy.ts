import { createHash } from 'node:crypto';
import type { Reply } from '../http/reply.js';
import type { Markup } from './html.js';

/** What a page may load, by Content-Security-Policy directive. */
export type Sources = Readonly<Partial<Record<`${string}-src`, readonly string[]>>>;

/**
 * The headers of a page that may load `sources` and nothing else.
 *
 * There is no `form-action`: Chromium applies it to every redirect after a POST, and signing in or out may lead
 * through the app or an identity provider to a site that the configuration never names.
 */
export function pageHeaders(sources: Sources): Reply['headers'] {
  const directives = Object.entries({ 'default-src': ["'none'"], ...sources })
    .filter(([, allowed]) => allowed.length > 0)
    .map(([name, allowed]) => `${name} ${[...new Set(allowed)].join(' ')}`);
  return {
    'Content-Type': 'text/html; charset=utf-8',
    'Content-Security-Policy': [...directives, "base-uri 'none'", "frame-ancestors 'none'"].join('; '),
    'Cache-Control': 'no-store',
  };
}

/** Allows the inline style or script with exactly this text. */
export function hashSource({ source }: Markup): string {
  return `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
}

/** Allows one URL. A policy cannot name a path without its host, so a site path allows the site. */
export function addressSource(address: string): string {
  if (address.startsWith('/')) return "'self'";
  const { origin, pathname } = new URL(address);
  return origin + pathname.replace(/[^\w/.~%-]/g, (sign) => `%${sign.charCodeAt(0).toString(16)}`);
}
