import { join } from 'node:path';
import { z } from 'zod';
import { type LoadOptions, loadFile } from '../../src/config/load.js';
import { ConfigError, formatProblem } from '../../src/config/problem.js';
import { duration, filePath } from '../../src/config/values.js';
import { scratch } from '../support/scratch.js';

/** Its one error is the character `?`. */
const expression = z.string().superRefine((text, context) => {
  const offset = text.indexOf('?');
  if (offset >= 0) context.addIssue({ code: 'custom', message: 'has a question mark', params: { offset } });
});

const login = z.strictObject({
  title: z.string().default('Sign in').describe('The heading.'),
  logo: filePath.optional(),
});

/** A small schema with every construct that the real one uses. */
export const sample = z.strictObject({
  upstream: z
    .union([z.string(), z.strictObject({ url: z.url(), timeout: duration.prefault('5s') })])
    .optional()
    .describe('The app.'),
  server: z
    .strictObject({
      port: z.int().min(1).max(65535).default(8080).describe('Where | to <listen>.'),
      open: z.boolean().default(false),
      sameSite: z.enum(['lax', 'strict']).default('lax'),
      proxies: z.array(z.string()).default([]),
      header: z.union([z.literal(false), z.string()]).default('X-User'),
    })
    .prefault({}),
  users: z.array(z.strictObject({ name: z.string(), password: z.string() })).default([]),
  sources: z
    .array(
      z.union([
        z.strictObject({ file: z.strictObject({ path: filePath }) }),
        z.strictObject({
          sql: z.strictObject({ url: z.string().meta({ format: 'database-url' }), pool: z.int().max(9) }),
        }),
      ]),
    )
    .optional(),
  filters: z.strictObject({ formLogin: z.union([z.boolean(), login]).optional() }).prefault({}),
  rules: z
    .array(z.strictObject({ path: z.array(z.string().startsWith('/')).optional(), access: expression }))
    .optional(),
  grants: z.record(z.string().regex(/^\w+$/), z.array(z.string())).optional(),
  options: z.unknown().optional(),
});

export function load(yaml: string | Uint8Array, options: LoadOptions = {}, files: Record<string, string> = {}) {
  return loadFile(join(scratch({ ...files, 'c.yaml': yaml }), 'c.yaml'), sample, { env: {}, ...options });
}

/** The report's lines, each starting at `line:column`. */
export function problems(...args: Parameters<typeof load>) {
  try {
    load(...args);
    return [];
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return error.problems.map((problem) => formatProblem(problem).replace(/^\S*c\.yaml:/, ''));
  }
}
