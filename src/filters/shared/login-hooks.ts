import type { Sessions } from '../../sessions/sessions.js';
import type { Chain, LoginHooks } from './chain.js';

// One session holds on all chains, and a remember-me cookie of any chain can bring it back. So a login or a logout on
// one chain must reach the cookies of the others too.

interface Keeper {
  /** The chains whose own hooks see to the cookie. */
  readonly chains: Set<Chain>;
  readonly hooks: LoginHooks;
}

/** By the cookie's name. Each gateway has one `Sessions`. */
const keepers = new WeakMap<Sessions, Map<string, Keeper>>();

/** Has `hooks` see to `chain`'s remember-me cookie on the chains that do not know it. */
export function keepCookieElsewhere(chain: Chain, cookie: string, hooks: LoginHooks): void {
  const byCookie = keepers.get(chain.services.sessions) ?? new Map<string, Keeper>();
  const keeper = byCookie.get(cookie) ?? { chains: new Set(), hooks };
  keeper.chains.add(chain);
  keepers.set(chain.services.sessions, byCookie.set(cookie, keeper));
}

/** All that hear of a login or a logout on this chain, its own filters first. */
export function loginHooks(chain: Chain): LoginHooks[] {
  const all = [...(keepers.get(chain.services.sessions)?.values() ?? [])];
  return [...chain.hooks, ...all.flatMap(({ chains, hooks }) => (chains.has(chain) ? [] : hooks))];
}
