import type { KeyPath } from '../config/problem.js';
import { METADATA_PATH } from '../filters/bearer/bearer.js';
import type { BearerOptions } from '../filters/bearer/schema.js';
import { type OidcLoginOptions, providerPaths } from '../filters/oidc-login/schema.js';
import { Federation, type Voucher } from '../filters/shared/tokens/federation.js';
import { andThen } from '../http/maybe.js';
import type { Directory, PasswordVerdict, User } from '../users/user.js';
import type { Build } from './build.js';
import type { ChainPlan } from './chain.js';
import { checksPasswords } from './filter-choice.js';

/** A voucher, and where it stands in the file. */
type Declared = Voucher & { readonly path: KeyPath };

/** Reports the sources whose users could be taken for each other. */
export function federate(plans: readonly ChainPlan[], directory: Directory, build: Build): Federation {
  // The default chain's provider comes first, so that one added to another chain renames nobody.
  const vouchers = [...plans.slice(-1), ...plans.slice(0, -1)].flatMap(vouchersOf);
  const federation = new Federation(vouchers, (name) => directory.knows(name));
  const hasLocalUsers = plans.some(({ chosen }) => checksPasswords(chosen));
  const plain = vouchers
    .filter((voucher) => !federation.statedPrefix(voucher))
    .filter((voucher, index, all) => all.findIndex((other) => federation.samePeople(voucher, other)) === index);

  for (const voucher of plain.filter((one) => federation.statedPrefix(one) === undefined)) {
    const prefix = federation.providerPrefix(voucher);
    for (const other of vouchers) {
      if (!prefix || other.namePrefix?.toLowerCase() !== prefix.toLowerCase()) continue;
      if (federation.issuerOf(other) === federation.issuerOf(voucher)) continue;
      build.fail([...other.path, 'namePrefix'], 'is the prefix of a provider with another issuer. Choose another');
    }
    const rivals = [
      ...(hasLocalUsers && !prefix ? ['the local users'] : []),
      ...plain.flatMap((other) => (other === voucher ? [] : `${federation.issuerOf(other)} (${other.nameClaim})`)),
    ];
    if (rivals.length === 0) continue;
    build.warn(
      voucher.path,
      `shares its names with ${rivals.join(' and ')}: to the rules and the app, its "alice" is their "alice". ` +
        `Set namePrefix: "${prefix ?? 'partner:'}" to keep them apart, or namePrefix: "" if they are the same people`,
    );
  }
  return federation;
}

function vouchersOf(plan: ChainPlan): Declared[] {
  const { jwt = [], introspection } = bearerOf(plan);
  const at = (...keys: KeyPath): KeyPath => [...plan.path, 'filters', ...keys];
  return [
    ...providersOf(plan).map(([id, options]) => ({
      ...options,
      login: { id, clientId: options.clientId },
      path: at('oidcLogin', 'providers', id),
    })),
    ...jwt.map((options, index) => ({ ...options, path: at('bearer', 'jwt', ...(jwt.length > 1 ? [index] : [])) })),
    ...(introspection ? [{ ...introspection, path: at('bearer', 'introspection') }] : []),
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
    check: (name, password, address, memo) => andThen(directory.check(name, password, address, memo), judge),
    resume: (reference) => andThen(directory.resume(reference), unlessPrefixed),
    find: (name, source) => directory.find(name, source).then(unlessPrefixed),
  };
}

/** Only one chain can answer a URL on a host. Another with other settings behind that URL would never get its turn. */
export function refuseSharedUrls(plans: readonly ChainPlan[], build: Build): void {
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

function urlsOf(plan: ChainPlan): { url: string; settings: string; at: string[]; remedy: string }[] {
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

function bearerOf({ chosen }: ChainPlan): Partial<BearerOptions> {
  return (chosen.get('bearer') as BearerOptions | undefined) ?? {};
}

function providersOf({ chosen }: ChainPlan): [string, OidcLoginOptions['providers'][string]][] {
  return Object.entries((chosen.get('oidcLogin') as OidcLoginOptions | undefined)?.providers ?? {});
}
