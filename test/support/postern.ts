import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { stringify } from 'yaml';
import { loadFile } from '../../src/config/load.js';
import { configSchema } from '../../src/gateway/schema.js';
import { startServer } from '../../src/server/server.js';
import { type AppHandler, startApp } from './app.js';
import { type Options, send, Visitor } from './client.js';
import { scratch } from './scratch.js';

export const SECRET = 'a secret for tests, of more than 32 characters';

export const USERS = [
  { name: 'alice', password: '{noop}wonderland', roles: ['ADMIN', 'USER'], email: 'alice@example.com' },
  { name: 'bob', password: '{noop}builder', roles: ['USER'] },
];

export interface Setup {
  /** The app's behaviour. By default it echoes each request as JSON. */
  handler?: AppHandler;
  /** Written beside the configuration file. */
  files?: Record<string, string | Uint8Array>;
}

// biome-ignore lint/suspicious/noExplicitAny: a configuration as a user might write it, right or wrong
export type Settings = Record<string, any>;

/**
 * Postern on loopback for the running test, started from a real file, in front of a new app.
 * `settings` may leave out `upstream`, `users` (then `USERS`) and `server.listen`.
 */
export async function startPostern(settings: Settings = {}, { handler, files }: Setup = {}) {
  const app = await startApp(handler);
  const folder = scratch(files);
  const file = join(folder, 'postern.yaml');
  const write = (values: Settings) => {
    const server = { listen: '127.0.0.1:0', ...values.server };
    writeFileSync(file, stringify({ upstream: app.url, users: USERS, ...values, server }));
  };
  write(settings);

  const logs: Settings[] = [];
  const logDestination = { write: (line: string) => void logs.push(JSON.parse(line)) };
  const overrides = [{ path: ['log', 'format'], value: 'json', origin: 'the test' }];
  const server = await startServer(() => loadFile(file, configSchema, { overrides }), { logDestination });
  onTestFinished(async () => {
    app.server.closeAllConnections();
    await server.close();
  });

  return {
    url: server.url,
    server,
    app,
    folder,
    file,
    logs,
    events: (name: string) => logs.filter(({ event }) => event === name),
    send: (path: string, options?: Options) => send(server.url, path, options),
    visitor: () => new Visitor(server.url),
    /** A visitor who has signed in on the form. */
    async signedIn(name = 'alice', password = 'wonderland', fields: Record<string, string> = {}) {
      const visitor = new Visitor(server.url);
      const { status, headers } = await visitor.signIn(name, password, fields);
      if (status !== 302 || headers.location?.includes('error')) throw new Error(`${name} could not sign in`);
      return visitor;
    },
    /** Writes the file anew and reloads. False if the new file was refused. */
    reload(values: Settings) {
      write(values);
      return server.reload();
    },
  };
}
