import { compileRoles } from '../access/roles.js';
import { openAssertions } from '../filters/assertion/assertion.js';
import type { Services } from '../filters/shared/chain.js';
import { Cookies } from '../http/cookies.js';
import { Keyring } from '../http/keyring.js';
import { compileSite } from '../http/site.js';
import { Sessions } from '../sessions/sessions.js';
import { openDirectory, usersSchema } from '../users/directory.js';
import type { Directory } from '../users/user.js';
import type { Build } from './build.js';
import type { ChainPlan } from './chain.js';
import { federate, withoutPrefixedNames } from './outside-users.js';
import type { Runtime } from './runtime.js';

const STAMP = 'password-stamp';

export interface ServiceOptions {
  readonly plans: readonly ChainPlan[];
  /** There are no users, so the one with the generated password stands in. */
  readonly generatedUser: boolean;
  /** Sessions or remember-me series are kept where another process reads them. */
  readonly sharedState: boolean;
}

export async function buildServices(build: Build, runtime: Runtime, options: ServiceOptions): Promise<Services> {
  const config = build.loaded.value;
  const { telemetry, store, sessionWatch } = runtime;
  const roles = compileRoles(config.roleHierarchy, config.rolePermissions);
  const keyring = new Keyring(config.secret ?? [runtime.generatedSecret]);

  // With no `secret`, a random key would sign everyone out at each start and on every other replica. The keys for that
  // case always verify, so that adding a secret or a database signs nobody out either.
  const keysWithoutSecret = new Keyring(
    options.sharedState ? ['', runtime.generatedSecret] : [runtime.generatedSecret, ''],
  );
  const stampKeys = [...(config.secret ? keyring.keys(STAMP) : []), ...keysWithoutSecret.keys(STAMP)];

  const generated = [{ name: 'user', password: `{noop}${runtime.generatedPassword}` }];
  const opened = await build.part([], () =>
    openDirectory(
      { ...config, users: options.generatedUser ? usersSchema.parse(generated) : config.users },
      {
        store,
        stampKeys,
        rightPasswords: runtime.rightPasswords,
        log: telemetry.log,
        warn: (path, message) => (options.generatedUser ? undefined : build.warn(path, message)),
      },
    ),
  );
  build.onDispose(() => opened?.close());
  // Without it the build fails, once the filters have added their errors to the report. No factory calls it.
  const directory = opened as Directory;
  const federation = federate(options.plans, directory, build);

  const { assertion } = config.identity;
  const signing = { keyring, reservedHeaders: new Set<string>(), secretUsers: new Set<string>() };
  const assertions =
    assertion && (await build.part(['identity', 'assertion'], () => openAssertions(assertion, signing)));

  return {
    site: compileSite({ ...config.server, allow: config.firewall.allow }),
    foldPaths: config.firewall.foldPaths,
    ...signing,
    assertions,
    cookies: new Cookies(config.session.cookie),
    store,
    sessions: new Sessions(config.session, store, (key) => sessionWatch.ended(key)),
    sessionOptions: config.session,
    sessionCookie: config.session.cookie.name,
    directory: withoutPrefixedNames(directory, federation),
    federation,
    log: telemetry.log,
    providers: new Map(),
    cookieKeepers: new Map(),
    ownCookies: new Set([config.session.cookie.name]),
    anonymous: roles.anonymous,
    identify: roles.identify,
    watchSession: (key, end) => sessionWatch.watch(key, end),
    emit: telemetry.emit,
    listen: (listener) => build.whileCurrent(() => telemetry.listen(listener)),
    onDispose: (release) => build.onDispose(release),
  };
}
