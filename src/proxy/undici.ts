import { createRequire } from 'node:module';
import type * as undici from 'undici';

// The package's index also loads fetch, WebSocket, caches and mocks: 9 MB of memory that a proxy never uses.
const require = createRequire(import.meta.url);

export const Client: typeof undici.Client = require('undici/lib/dispatcher/client.js');
export type Client = undici.Client;

export const buildConnector: typeof undici.buildConnector = require('undici/lib/core/connect.js');

const knownNames: Record<string, string> = require('undici/lib/core/constants.js').headerNameLowerCasedRecord;

/**
 * Adds valid names to undici's table of well-known headers. It lower-cases and checks any other name anew for each
 * request, which for Postern's own would be 4% of the work.
 */
export function declareHeaderNames(names: readonly string[]): void {
  for (const name of names) knownNames[name] ??= name.toLowerCase();
}
