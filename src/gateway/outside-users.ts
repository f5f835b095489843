import { METADATA_PATH } from '../filters/bearer/bearer.js';
import { type BearerOptions, introspectionVoucher } from '../filters/bearer/schema.js';
import { type OidcLoginOptions, providerPaths, providerVoucher } from '../filters/oidc-login/schema.js';
import { Federation, type Voucher } from '../filters/shared/tokens/federation.js';
import { andThen } from '../http/maybe.js';
import type { Directory, PasswordVerdict, User } from '../users/user.js';
import type { Build } from './build.js';
import type { ChainOptions } from './chain-schema.js';
import { checksPasswords } from './filter-choice.js';
import type { Config } from './schema.js';

/** What this file needs of a chain's plan. */
interface Declared {
  readonly name: string;
  readonly path: readonly (string | number)[];
  readonly options: ChainOptions;
  readonly chosen: ReadonlyMap<string, unknown>;
}

/** Everyone who vouches for users, in all chains: they share the app's one idea of a name. */
export function federate(plans: readonly Declared[], config: Config): Federation {
  const passwords = plans.some(({ chosen }) => checksPasswords(chosen));
  const configured = config.users.length + config.userSources.length > 0;
  return new Federation(plans.flatMap(vouchersOf), {
    exist: passwords && configured,
    generated: passwords && !configured ? 'user' : undefined,
  });
}

function vouchersOf(plan: Declared): Voucher[] {
  const { jwt = [], introspection } = bearerOf(plan);
  return [
    ...providersOf(plan).map(([id, options]) => providerVoucher(id, options)),
    ...jwt,
    ...(introspection ? [introspectionVoucher(introspection)] : []),
  ];
}

/** A local user named `corp:alice`, as anyone may be in a table that the app fills, would pass for the provider's. */
export function withoutPrefixedNames(directory: Directory, federation: Federation): Directory {
  if (federation.prefixes.length === 0) return directory;
  const unlessPrefixed = (user: User | undefined): User | undefined =>
    user && federation.isPrefixed(user.name) ? undefined : user;
  const judge = (verdict: PasswordVerdict): PasswordVerdict =>
    verdict.outcome === 'accepted' && !unlessPrefixed(verdict.user)
      ? { outcome: 'refused', failure: 'disabled' }
      : verdict;
  return {
    ...directory,
    check: (name, password, address) => andThen(directory.check(name, password, address), judge),
    resume: (reference) => andThen(directory.resume(reference), unlessPrefixed),
    find: (name, source) => directory.find(name, source).then(unlessPrefixed),
  };
}

/** Only one chain can answer a URL on a host. Another with other settings behind that URL would never get its turn. */
export function refuseSharedUrls(plans: readonly Declared[], build: Build): void {
  for (const [index, plan] of plans.entries()) {
    const { host, path, method } = plan.options.match;
    if (host && !path && !method) continue;
    const rivals = plans.slice(index + 1).filter(({ options }) => {
      const hosts = options.match.host;
      return !host || !hosts || hosts.some((pattern) => host.includes(pattern));
    });
    for (const { url, settings, at, remedy } of urlsOf(plan)) {
      const rival = rivals.find((other) =>
        urlsOf(other).some((claim) => claim.url === url && claim.settings !== settings),
      );
      if (!rival) continue;
      build.fail(
        [...plan.path, 'filters', ...at],
        `needs ${url}, which chain "${rival.name}" has with other settings. ${remedy}`,
      );
    }
  }
}

function urlsOf(plan: Declared): { url: string; settings: string; at: string[]; remedy: string }[] {
  const { issue, resourceMetadata, jwt, introspection } = bearerOf(plan);
  const issuers = [...(jwt ?? []), introspection].map((entry) => entry?.issuer);
  return [
    ...providersOf(plan).map(([id, options]) => ({
      url: providerPaths(id).callback,
      settings: options,
      at: ['oidcLogin', 'providers', id],
      remedy: 'Give this provider another id',
    })),
    ...(issue ? [{ url: issue.url, settings: issue, at: ['bearer', 'issue'], remedy: 'Give it another `url`' }] : []),
    ...(resourceMetadata
      ? [{ url: METADATA_PATH, settings: issuers, at: ['bearer', 'resourceMetadata'], remedy: 'Keep it in one chain' }]
      : []),
  ].map((claim) => ({ ...claim, settings: JSON.stringify(claim.settings) }));
}

function bearerOf({ chosen }: Declared): Partial<BearerOptions> {
  return (chosen.get('bearer') as BearerOptions | undefined) ?? {};
}

function providersOf({ chosen }: Declared): [string, OidcLoginOptions['providers'][string]][] {
  return Object.entries((chosen.get('oidcLogin') as OidcLoginOptions | undefined)?.providers ?? {});
}
