import { z } from 'zod';
import { duration } from '../config/values.js';
import { cookieAttributesSchema, headerTokenSchema } from '../http/cookies.js';

/** The most sessions of one user that are kept track of. Beyond it, the least recently used one ends. */
export const MAX_LISTED_SESSIONS = 1000;

export const lifetimeSchema = duration.refine((milliseconds) => milliseconds > 0, 'must be longer than zero');

export const sessionSchema = z.strictObject({
  cookie: z
    .strictObject({
      name: headerTokenSchema.default('postern_session').describe('The name of the session cookie.'),
      ...cookieAttributesSchema.shape,
    })
    .prefault({})
    .describe("The session cookie. Its attributes hold for Postern's other cookies too."),
  idleTimeout: lifetimeSchema.prefault('30m').describe('A session ends after this long without a request.'),
  maxLifetime: lifetimeSchema.prefault('12h').describe('A session ends this long after its login, however busy.'),
  maxPerUser: z
    .int()
    .min(1)
    .max(MAX_LISTED_SESSIONS)
    .optional()
    .describe('How many browsers one user may be signed in on. No limit unless set.'),
  whenFull: z
    .enum(['evictOldest', 'refuseLogin'])
    .default('evictOldest')
    .describe('At `maxPerUser`: end the least recently used session, or refuse the new login.'),
});

export type SessionOptions = z.output<typeof sessionSchema>;
