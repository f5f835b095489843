import { rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { MAX_START_MILLISECONDS, startUserModule } from '../../src/config/user-module.js';
import { scratch } from '../support/scratch.js';

const start = (folder: string, name = 'a.mjs') => startUserModule(join(folder, name), { n: 1 }, ['module']);

it('calls the default export with the options, and imports the file anew only when it has changed', async () => {
  const folder = scratch({ 'a.mjs': 'let calls = 0; export default async ({ n }) => n + calls++;' });
  expect([await start(folder), await start(folder)]).toEqual([1, 2]);
  writeFileSync(join(folder, 'a.mjs'), 'export default () => "changed";');
  expect(await start(folder)).toBe('changed');
});

it('follows a link to where it leads now', async () => {
  const folder = scratch({ 'one/a.mjs': 'export default () => 1;', 'two/a.mjs': 'export default () => 2;' });
  const results = [];
  for (const target of ['one', 'two']) {
    rmSync(join(folder, 'data'), { force: true });
    symlinkSync(target, join(folder, 'data'));
    results.push(await start(folder, 'data/a.mjs'));
  }
  expect(results).toEqual([1, 2]);
});

it.each([
  ['export default (', /^module: .*a.mjs failed to load/],
  ['export const find = () => {};', /default export is not a function/],
  ['throw new Error("no licence");', /failed to load: no licence/],
  ['export default () => Promise.reject("no URL");', /failed to load: no URL/],
])('makes a configuration error of %s', async (source, message) => {
  await expect(start(scratch({ 'a.mjs': source }))).rejects.toThrow(message);
});

it('gives up on a module that never gets ready', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const started = start(scratch({ 'a.mjs': 'export default () => new Promise(() => {});' }));
  vi.advanceTimersByTime(MAX_START_MILLISECONDS);
  await expect(started).rejects.toThrow('not ready in 10 s');
});
