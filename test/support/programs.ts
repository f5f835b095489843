import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const postgres = existsSync('/usr/lib/postgresql') ? readdirSync('/usr/lib/postgresql') : [];
const folders = [
  ...(process.env.PATH ?? '').split(delimiter),
  '/usr/sbin',
  ...postgres.map((version) => `/usr/lib/postgresql/${version}/bin`),
];

/** For `describe.skipIf(!...)`: passes `found` through, and says what is missing. In CI nothing may be. */
export function required<T>(found: T | undefined, remedy: string): T | undefined {
  if (found) return found;
  if (process.env.POSTERN_NO_SKIP) throw new Error(`This suite may not be skipped. ${remedy}`);
  process.stderr.write(`Skipping a suite. ${remedy}\n`);
  return undefined;
}

/** The path of a system program, if it is installed. */
export function program(name: string, debianPackage = name) {
  const path = folders.map((folder) => join(folder, name)).find(existsSync);
  return required(path, `It needs ${name}: apt-get install ${debianPackage}`);
}
