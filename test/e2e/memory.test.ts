import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, startProgram } from '../support/cli.js';

const MEGABYTE = 1024 ** 2;

/** Runs `body` in a process that has limited its memory, and gives the largest number that it has passed to `note`. */
async function largest(body: string) {
  const script = `
    import { setImmediate as turn } from 'node:timers/promises';
    import { getHeapSpaceStatistics } from 'node:v8';
    import { growYoungGeneration, limitMemory } from './cli/memory.js';
    import { noteSpent } from './proxy/spent-buffers.js';
    limitMemory();
    growYoungGeneration();
    let most = 0;
    const note = (value) => (most = Math.max(most, value));
    ${body}
    console.log(most);`;
  const running = startProgram(process.execPath, ['--input-type=module', '-e', script], { cwd: join(ROOT, 'dist') });
  expect([await running.exited, running.stderr]).toEqual([0, '']);
  return Number(running.stdout);
}

test('the young generation grows under load, but not past 16 MB', async () => {
  const size = await largest(`
    const alive = [];
    const until = Date.now() + 30_000;
    for (let rounds = 0; rounds < 500 && Date.now() < until; ) {
      for (let index = 0; index < 2000; index++) alive[Math.floor(Math.random() * 20_000)] = [index, {}];
      note(getHeapSpaceStatistics().find((space) => space.space_name === 'new_space').space_size);
      if (most > 6 * ${MEGABYTE}) rounds++;
      await turn();
    }`);
  expect(size).toBeGreaterThan(6 * MEGABYTE);
  expect(size).toBeLessThan(17 * MEGABYTE);
});

test('the buffers of a large transfer do not pile up', async () => {
  const size = await largest(`
    for (let index = 0; index < 2000; index++) {
      noteSpent(Buffer.allocUnsafeSlow(65_536));
      note(process.memoryUsage().arrayBuffers);
      await turn();
    }`);
  expect(size).toBeLessThan(16 * MEGABYTE);
});
