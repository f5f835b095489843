import { z } from 'zod';
import { duration } from '../../config/values.js';
import { DEFAULT_CONNECTIONS, DEFAULT_TIMEOUT } from '../sql/database.js';
import { placeholders } from '../sql/placeholders.js';
import { AUTHORITIES_QUERY, USERS_QUERY } from '../sql/spring-schema.js';
import { databaseUrlSchema, engineOf } from '../sql/url.js';

const fields = z.strictObject({
  url: databaseUrlSchema,
  usersQuery: z
    .string()
    .default(USERS_QUERY)
    .describe(
      'Gives the name, the password hash and whether the user is enabled, in this order, and by choice a column ' +
        'named `email`. Each `?` is the name, as a bound parameter. It must find a user by the name that it gives.',
    ),
  authoritiesQuery: z
    .string()
    .default(AUTHORITIES_QUERY)
    .describe('Gives one authority a row, in its second or only column. A role starts with `ROLE_`.'),
  groups: z.boolean().default(false).describe("Adds the authorities from Spring Security's three group tables."),
  groupAuthoritiesQuery: z
    .string()
    .optional()
    .describe('Adds authorities from other group tables: one a row, in the third column, or the last of fewer.'),
  rolePrefix: z
    .string()
    .default('')
    .describe('Put before every authority that is read. Set `ROLE_` if the tables hold `ADMIN` for the role ADMIN.'),
  requireAuthority: z
    .boolean()
    .default(true)
    .describe('A user with no authority counts as unknown, as in Spring. With `false` such a user can sign in.'),
  defaultEncoder: z
    .string()
    .optional()
    .describe('The format of stored passwords that name none, such as `MD5`. `noop` takes them for plain text.'),
  upgradePasswords: z
    .boolean()
    .default(false)
    .describe(
      'Replaces a weak hash with a `{bcrypt}` one at the next login. Needs the right to write, and every other ' +
        'program that reads the column must know that format.',
    ),
  upgradeQuery: z
    .string()
    .optional()
    .describe(
      'The update for `upgradePasswords` in other tables. Its three `?` are the new hash, the name and the old hash.',
    ),
  cacheFor: duration
    .prefault('30s')
    .describe('How long an answer is reused. A disabled user or an old password works for up to this long.'),
  timeout: duration
    .refine((time) => time >= 100 && time <= 60_000, 'must be between 100ms and 1m')
    .prefault(`${DEFAULT_TIMEOUT / 1000}s`)
    .describe('How long a look-up may take, with its wait for a connection, before the request gets a 503.'),
  maxConnections: z
    .int()
    .min(1)
    .max(100)
    .default(DEFAULT_CONNECTIONS)
    .describe('The size of the pool. SQLite uses one.'),
});

export type SqlSourceOptions = z.output<typeof fields>;

export const sqlSourceSchema = fields.superRefine((options, context) => {
  const report = (key: keyof SqlSourceOptions, message: string): void =>
    context.addIssue({ code: 'custom', path: [key], message });
  const count = (sql: string): number => placeholders(sql, engineOf(options.url) ?? 'sqlite').length;

  for (const key of ['usersQuery', 'authoritiesQuery', 'groupAuthoritiesQuery'] as const) {
    const sql = options[key];
    if (sql !== undefined && count(sql) === 0) report(key, 'needs a ? for the name, with no quotes around it');
  }
  if (options.upgradeQuery === undefined) {
    if (options.upgradePasswords && options.usersQuery !== USERS_QUERY) {
      report('upgradePasswords', 'needs an upgradeQuery, because usersQuery is not the default one');
    }
  } else if (!options.upgradePasswords) {
    report('upgradeQuery', 'has no effect without upgradePasswords: true');
  } else if (count(options.upgradeQuery) !== 3) {
    report('upgradeQuery', 'needs three ?: the new hash, the name and the old hash, in this order');
  }
});
