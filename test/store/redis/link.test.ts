import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { type Connection, type Dial, Link } from '../../../src/store/redis/link.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const after = <T>(milliseconds: number, value: T) =>
  new Promise<T>((resolve) => setTimeout(resolve, milliseconds, value));
const connection: Connection = { send: () => after(200, 'answer'), check: async () => {}, masters: () => [] };

function setUp(connect: Dial) {
  const dial = vi.fn(connect);
  const link = new Link({ label: 'Redis', dial, explain: (error) => (error as Error).message });
  async function call(milliseconds: number) {
    const outcome = link.call(({ send }) => send(['GET'])).catch((error) => error.message);
    await vi.advanceTimersByTimeAsync(milliseconds);
    return Promise.race([outcome, 'still waiting']);
  }
  return { link, dial, call };
}

test('a call fails after one second, and a connection that was slow to open serves the next', async () => {
  const { dial, call } = setUp(() => after(900, connection));
  expect(await call(1000)).toBe('Redis is unavailable: no answer within 1000 ms');
  expect(await call(200)).toBe('answer');
  expect(dial).toHaveBeenCalledTimes(1);
});

test('a dial that hangs is given up, and tried again', async () => {
  const { dial, call } = setUp(() => new Promise(() => {}));
  await call(3100);
  expect(dial.mock.calls.map(([signal]) => signal.aborted)).toEqual([true, false]);
});

test('a long outage is retried about once a second, until the store is closed', async () => {
  const { link, dial, call } = setUp(() => Promise.reject(new Error('refused')));
  expect(await call(60_000)).toBe('Redis is unavailable: refused');
  expect(dial.mock.calls.length).toBeGreaterThan(59);
  expect(dial.mock.calls.length).toBeLessThan(70);
  await link.close();
  expect(vi.getTimerCount()).toBe(0);
});
