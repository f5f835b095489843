import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT, runProgram } from './support/cli.js';
import { scratch } from './support/scratch.js';

it('the check of the floors finds imports upwards, sideways, between filters and in a circle', async () => {
  const source = scratch({
    'http/a.ts': "import type { B } from '../gateway/b.js';",
    'gateway/b.ts': "const a = await import('../http/a.js');",
    'users/c.ts': "export { d } from '../access/d.js';",
    'filters/e.ts': "import './f/f.js';\nimport './shared/g.js';",
  });
  const { status, stderr } = await runProgram(process.execPath, [join(ROOT, 'scripts/floors.mjs'), source]);
  expect(status).toBe(1);
  expect(stderr.trim().split('\n').sort()).toEqual([
    expect.stringMatching(/^Cycle: .*http\/a\.ts/),
    'filters/e.ts imports filters/f/f.ts, which is another filter',
    'http/a.ts imports gateway/b.ts, which is not below it',
    'users/c.ts imports access/d.ts, which is not below it',
  ]);
});
