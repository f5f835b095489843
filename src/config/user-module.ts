import { hash } from 'node:crypto';
import { readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { z } from 'zod';
import { type KeyPath, settingError } from './problem.js';

export const MAX_START_MILLISECONDS = 10_000;

export const moduleOptionsSchema = z
  .record(z.string(), z.unknown())
  .default({})
  .describe("Given to the module's default export. Postern does not check them.");

/** Node.js remembers that an import failed, so the next try needs a new URL, even if the file is the same. */
let failures = 0;

/**
 * Imports an operator's module, and gives what its default export makes of `options`. A file that has changed is
 * imported anew; the files that it imports are not. Any failure is a `ConfigError` at `setting`.
 */
export async function startUserModule(file: string, options: unknown, setting: KeyPath): Promise<unknown> {
  let timer: NodeJS.Timeout | undefined;
  const deadline = new Promise<never>((_, reject) => {
    const late = new Error(`it was not ready in ${MAX_START_MILLISECONDS / 1000} s. Connect on first use instead`);
    timer = setTimeout(() => reject(late), MAX_START_MILLISECONDS);
  });
  try {
    return await Promise.race([start(file, options), deadline]);
  } catch (error) {
    failures++;
    throw settingError(setting, `${file} failed to load: ${error instanceof Error ? error.message : String(error)}`);
  } finally {
    clearTimeout(timer);
  }
}

async function start(file: string, options: unknown): Promise<unknown> {
  // Node.js also remembers where a link led, and Kubernetes updates a file by moving one.
  const path = realpathSync(file);
  const url = `${pathToFileURL(path)}?version=${hash('sha256', readFileSync(path)).slice(0, 16)}-${failures}`;
  // A CommonJS file is remembered by its path, whatever the URL.
  delete createRequire(path).cache[path];
  const { default: factory }: { default?: unknown } = await import(url);
  if (typeof factory !== 'function') {
    throw new Error('its default export is not a function. Write: export default function (options) { ... }');
  }
  return factory(options);
}
