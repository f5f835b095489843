import type { Chain, LoginHooks } from './chain.js';

// One session holds on all chains, and a remember-me cookie of any chain can bring it back. So a login or a logout on
// one chain must reach the cookies of the others too.

/** Has `hooks` see to `chain`'s remember-me cookie on the chains that do not know it. */
export function keepCookieElsewhere(chain: Chain, cookie: string, hooks: LoginHooks): void {
  const { cookieKeepers } = chain.services;
  const keeper = cookieKeepers.get(cookie) ?? { chains: new Set(), hooks };
  keeper.chains.add(chain);
  cookieKeepers.set(cookie, keeper);
}

/** All that hear of a login or a logout on this chain, its own filters first. */
export function loginHooks(chain: Chain): LoginHooks[] {
  const keepers = [...chain.services.cookieKeepers.values()];
  return [...chain.hooks, ...keepers.flatMap(({ chains, hooks }) => (chains.has(chain) ? [] : hooks))];
}
