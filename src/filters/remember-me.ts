import { z } from 'zod';
import { duration } from '../config/values.js';
import { headerTokenSchema } from '../http/cookies.js';
import { NEVER_STORED } from '../http/response-headers.js';
import { persistentRememberMe } from '../sessions/persistent-remember-me.js';
import { ownerKey } from '../sessions/record.js';
import type { Remembered, RememberMe } from '../sessions/remember-me.js';
import { lifetimeSchema } from '../sessions/schema.js';
import { signedRememberMe } from '../sessions/signed-remember-me.js';
import { databaseUrlSchema, openSeriesTable } from '../users/sql/series-table.js';
import type { User } from '../users/user.js';
import type { FilterDefinition, LoginHooks, PendingMemory, Services } from './shared/chain.js';
import { keepCookieElsewhere } from './shared/login-hooks.js';
import { orDoubt } from './shared/refusals.js';
import { startSession } from './shared/sign-in.js';
import type { Visit } from './shared/visit.js';

const schema = z
  .strictObject({
    mode: z
      .enum(['signed', 'persistent'])
      .default('signed')
      .describe(
        '`signed` stores no token, so a copied cookie works until the password changes. `persistent` detects theft.',
      ),
    validity: lifetimeSchema
      .prefault('14d')
      .describe('From the login when `signed`; from the last use when `persistent`.'),
    parameter: z.string().min(1).default('remember-me').describe('The login field that asks to be remembered.'),
    cookie: headerTokenSchema.default('remember-me').describe('The name of the cookie.'),
    grace: duration
      .prefault('10s')
      .describe('`persistent`: how long a replaced cookie is not yet taken for a stolen one.'),
    database: databaseUrlSchema
      .optional()
      .describe('`persistent`: a database to keep the series in, in place of `store`.'),
  })
  .refine(({ mode, database }) => database === undefined || mode === 'persistent', {
    path: ['database'],
    error: 'is used only with `mode: persistent`. Set that, or remove this',
  })
  .describe('Signs a browser in again after its session is gone. Such a user is not fully authenticated.');

type Options = z.output<typeof schema>;

const METHOD = 'remember-me';
const YES = /^(?:true|on|yes|1)$/i;
const MAX_SERIES = 1_000_000;

export const rememberMe: FilterDefinition<Options> = {
  name: 'rememberMe',
  schema,
  create(options, chain) {
    const { cookies, directory, sessions, log, ownCookies } = chain.services;
    const memory = openMemory(options, chain.services);
    chain.rememberMeParameter = options.parameter;
    ownCookies.add(options.cookie);

    const read = (visit: Visit): Promise<Remembered | undefined> => memory.read(visit.cookie(options.cookie) ?? '');
    const set = (visit: Visit, value: string): void =>
      cookies.set(visit, options.cookie, value, { lifetime: options.validity });

    async function forget(visit: Visit, remembered: Remembered | undefined): Promise<undefined> {
      await remembered?.forget();
      cookies.clear(visit, options.cookie);
      return undefined;
    }

    /** Ends all that the user's cookies give: the cookies themselves, and the sessions that came of them. */
    async function revoke(visit: Visit, { user }: Remembered): Promise<undefined> {
      chain.report(visit, 'remember_me_theft', { user: user.name, authMethod: METHOD });
      await memory.forgetUser(user);
      await sessions.endWhere(user, ({ method }) => method === METHOD);
      return forget(visit, undefined);
    }

    async function recall(visit: Visit): Promise<undefined> {
      const remembered = await read(visit);
      if (remembered?.stolen) return revoke(visit, remembered);
      // An evicted browser that came straight back would evict the newer login in turn.
      const user = remembered && !visit.evicted ? await directory.resume(remembered.user) : undefined;
      if (!remembered || !user) return forget(visit, remembered);

      const next = await remembered.renew(user.reference);
      if (next !== undefined) {
        set(visit, next);
        visit.headerPolicies.push(NEVER_STORED);
      }
      await startSession(visit, chain, user, { user: user.reference, method: METHOD, device: remembered.device });
      return undefined;
    }

    /** Ends a cookie with its sessions. No later logout would find those, and they would count as another browser's. */
    async function end(remembered: Remembered | undefined): Promise<void> {
      if (!remembered) return;
      await sessions.endWhere(remembered.user, ({ device }) => device === remembered.device);
      await remembered.forget();
    }

    async function retire(visit: Visit, remembered: Remembered | undefined): Promise<undefined> {
      await end(remembered);
      return forget(visit, undefined);
    }

    /** For a login that does not ask to be remembered. */
    async function keepIfOwn(visit: Visit, { reference }: User): Promise<PendingMemory | undefined> {
      const earlier = await read(visit);
      const own = earlier && ownerKey(earlier.user) === ownerKey(reference) && earlier.user.stamp === reference.stamp;
      if (own && !earlier.stolen) return { device: earlier.device, commit: () => undefined };
      // The browser must not turn into its previous user when this session ends.
      return retire(visit, earlier);
    }

    async function remember(visit: Visit, user: User): Promise<PendingMemory | undefined> {
      const earlier = await read(visit);
      if (user.reference.snapshot) {
        const reason = 'this user source cannot tell later whether the user still exists';
        log.warn({ user: user.name }, `Not remembered: ${reason}`);
        return retire(visit, earlier);
      }
      await end(earlier);
      const { cookie, device } = await memory.issue(user.reference);
      return { device, commit: () => set(visit, cookie) };
    }

    const hooks: LoginHooks = {
      passwordAccepted: keepIfOwn,
      async signedIn(visit) {
        if (visit.session?.record.provider !== undefined) await retire(visit, await read(visit));
      },
      loginFailed: (visit) => cookies.clear(visit, options.cookie),
      async signedOut(visit) {
        const remembered = await read(visit);
        const user = visit.session?.record.user ?? remembered?.user;
        if (user) await memory.forgetUser(user);
        await retire(visit, remembered);
      },
    };
    keepCookieElsewhere(chain, options.cookie, hooks);
    chain.hooks.push({
      ...hooks,
      passwordAccepted: (visit, user, fields) =>
        (YES.test(fields.get(options.parameter) ?? '') ? remember : keepIfOwn)(visit, user),
    });

    return (visit) => {
      if (visit.identity || visit.doubt || visit.cookie(options.cookie) === undefined) return undefined;
      return orDoubt(visit, recall(visit));
    };
  },
};

function openMemory({ mode, validity, grace, database }: Options, services: Services): RememberMe {
  if (mode === 'signed') {
    services.secretUsers.add('remember-me cookies');
    return signedRememberMe(services.keyring, services.store, validity);
  }
  if (database === undefined) {
    return persistentRememberMe(services.store.table('remember-me', { maxEntries: MAX_SERIES }), validity, grace);
  }
  const table = openSeriesTable(database);
  services.onDispose(() => table.close());
  return persistentRememberMe(table, validity, grace);
}
