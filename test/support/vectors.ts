import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/**
 * The folder of expected values from Spring's and Shiro's own tests. It is not part of this repository, so the
 * `*.conformance.ts` suites are part of a run only where this variable is set.
 */
const folder = process.env.POSTERN_VECTORS ?? '';

export function vectors(name: string) {
  return JSON.parse(readFileSync(join(folder, `${name}.json`), 'utf8'));
}
