import { createRequire } from 'node:module';
import type * as undici from 'undici';

// The package's index also loads fetch, WebSocket, caches and mocks: 9 MB of memory that a proxy never uses.
const require = createRequire(import.meta.url);

export const Client: typeof undici.Client = require('undici/lib/dispatcher/client.js');
export type Client = undici.Client;

export const buildConnector: typeof undici.buildConnector = require('undici/lib/core/connect.js');
