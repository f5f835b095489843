/** A minor collection takes about as long as moving one megabyte. */
const COLLECT_EVERY = 4 * 1024 ** 2;

let spent = 0;

/**
 * Counts body bytes that have passed. Their buffers lie outside the heap, where V8 lets tens of megabytes pile up
 * before it collects them. This collects them sooner, in a process that has exposed the collector.
 */
export function noteSpent({ length }: Buffer): void {
  spent += length;
  if (spent < COLLECT_EVERY) return;
  spent = 0;
  setImmediate(() => globalThis.gc?.({ type: 'minor' }));
}
