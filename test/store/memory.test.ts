import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { MemoryStore } from '../../src/store/memory.js';

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');

function heap() {
  collect();
  return process.memoryUsage().heapUsed;
}

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

test('a full table drops what was written longest ago, like a plain list would', () => {
  const steps = fc.array(fc.tuple(fc.constantFrom('set', 'set', 'delete', 'wait'), fc.constantFrom(...'abcdefgh')), {
    size: 'large',
  });
  const property = fc.property(steps, (steps) => {
    const table = new MemoryStore().table('t', { maxEntries: 4 });
    let list: string[] = [];
    for (const [action, key] of steps) {
      if (action === 'wait') vi.advanceTimersByTime(11_000);
      else list = list.filter((other) => other !== key);
      if (action === 'delete') table.delete(key);
      if (action === 'set') {
        table.set(key, key, 1e9);
        list = [...list, key].slice(-4);
      }
    }
    expect([...'abcdefgh'].filter((key) => table.get(key))).toEqual(list.toSorted());
    vi.clearAllTimers();
  });
  fc.assert(property, { seed: 1 });
});

test('a flood in one table leaves another alone', () => {
  const store = new MemoryStore();
  store.table('sessions', { maxEntries: 10 }).set('alice', 'in', 1000);
  const counters = store.table('counters', { maxEntries: 10 });
  for (let index = 0; index < 1000; index++) counters.increment(String(index), 1, 1000);
  expect(counters.size()).toBe(10);
  expect(store.table('sessions', { maxEntries: 10 }).get('alice')).toBe('in');
});

test('a table that is asked for again takes the new limit', () => {
  const store = new MemoryStore();
  store.table('t', { maxEntries: 1 });
  const table = store.table('t', { maxEntries: 2 });
  for (const key of 'abc') table.set(key, key, 1000);
  expect(table.size()).toBe(2);
});

test('100,000 sessions take under 30 MB, which comes back unasked once they expire', () => {
  const before = heap();
  const table = new MemoryStore().table('sessions', { maxEntries: 1_000_000 });
  expect(heap() - before).toBeLessThan(500_000);
  for (let index = 0; index < 100_000; index++) {
    table.set(String(index).padStart(43, 'k'), String(index).padStart(150, 'v'), 60_000);
  }
  table.set('lasting', 'value', 1e9);
  vi.advanceTimersByTime(50_000);
  expect(heap() - before).toBeGreaterThan(20_000_000);
  expect(heap() - before).toBeLessThan(30_000_000);
  vi.advanceTimersByTime(25_000);
  expect(heap() - before).toBeLessThan(2_000_000);
  expect(table.get('lasting')).toBe('value');
});

test('a key or value cut from a large string does not keep that string alive', () => {
  const table = new MemoryStore().table('t', { maxEntries: 1000 });
  const before = heap();
  for (let index = 0; index < 500; index++) {
    const header = `${index}`.padEnd(50_000, 'x');
    table.set(header.slice(0, 43), header.slice(0, 150), 1000);
  }
  expect(heap() - before).toBeLessThan(2_000_000);
  expect(table.size()).toBe(500);
});

test('an empty or closed store runs no timer', async () => {
  const store = new MemoryStore();
  const table = store.table('t', { maxEntries: 10 });
  expect(vi.getTimerCount()).toBe(0);
  table.set('key', 'value', 1000);
  vi.advanceTimersByTime(11_000);
  expect(vi.getTimerCount()).toBe(0);
  table.set('key', 'value', 1000);
  await store.close();
  expect(vi.getTimerCount()).toBe(0);
});
