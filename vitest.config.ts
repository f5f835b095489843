import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts', ...(process.env.POSTERN_VECTORS ? ['test/**/*.conformance.ts'] : [])],
    // Most of a test's time is waiting, so even two cores keep three files busy.
    maxWorkers: Math.max(3, availableParallelism() - 1),
    // Tests start real servers and browsers. These limits only catch a hang; no test measures speed.
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true, poll: { timeout: 15_000 } },
  },
});
