import { onTestFinished, vi } from 'vitest';

/** Moves `Date` on for the rest of the running test. Timers and sockets stay real. */
export function passTime(milliseconds: number) {
  vi.setSystemTime(Date.now() + milliseconds);
  onTestFinished(() => void vi.useRealTimers());
}

export const MINUTE = 60_000;
export const DAY = 24 * 60 * MINUTE;
