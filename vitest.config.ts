import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts', ...(process.env.POSTERN_VECTORS ? ['test/**/*.conformance.ts'] : [])],
    // Tests start real servers and browsers. These limits only catch a hang; no test measures speed.
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true, poll: { timeout: 15_000 } },
  },
});
