import { expect, it, vi } from 'vitest';
import { directoryOf, outcome, SOURCE_DOWN } from '../directories.js';

const { loaded, spy } = vi.hoisted(() => {
  const loaded: string[] = [];
  return { loaded, spy: (name: string) => (original: () => Promise<object>) => loaded.push(name) && original() };
});
vi.mock('pg', (original) => spy('pg')(original));
vi.mock('mysql2/promise', (original) => spy('mysql2')(original));
vi.mock('libsql', (original) => spy('libsql')(original));
vi.mock('ldapts', (original) => spy('ldapts')(original));

it('loads only the driver that the configuration names', async () => {
  const directory = await directoryOf({ userSources: [{ sql: { url: 'sqlite:missing.db' } }] });
  await expect(outcome(directory, 'alice', 'secret')).rejects.toMatchObject(SOURCE_DOWN);
  expect(loaded).toEqual(['libsql']);
});
