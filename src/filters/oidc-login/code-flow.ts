import { problem, Refusal, type Reply, redirect } from '../../http/reply.js';
import type { Chain } from '../shared/chain.js';
import {
  forgetReturnAddress,
  RETURN_FIELD,
  returnAddress,
  returnLocation,
  saveReturnAddress,
} from '../shared/return-address.js';
import { startSession } from '../shared/sign-in.js';
import { InvalidToken } from '../shared/tokens/invalid-token.js';
import { publicPath } from '../shared/urls.js';
import type { Visit } from '../shared/visit.js';
import { noteProviderSession } from './back-channel.js';
import { type Proofs, ProviderError } from './client.js';
import { completeGrant, freshState, type GrantState } from './grant.js';
import { hop, noteStep, takeStep } from './loop-guard.js';
import { beginLogin, findLogin, type PendingLogin } from './pending-login.js';
import { METHOD, type Provider } from './provider.js';
import { providerPaths } from './schema.js';

/** Marks a start that has been through `hop`. */
const HOPPED = 'same-site';

const COOKIE_DROPPED = problem(
  400,
  'cookie_dropped',
  'Your browser did not keep the cookie that signing in needs. Allow cookies for this site, open it at its usual ' +
    'address, then retry.',
);

interface Failure {
  readonly code: 'provider_failed' | 'provider_refused';
  readonly detail: string;
  readonly user?: string;
}

/** The authorization code flow of one provider in one chain. */
export class CodeFlow {
  readonly #provider: Provider;
  readonly #chain: Chain;
  readonly #successUrl: string;
  readonly #strict: boolean;

  constructor(provider: Provider, chain: Chain, successUrl: string) {
    this.#provider = provider;
    this.#chain = chain;
    this.#successUrl = successUrl;
    this.#strict = chain.services.sessionOptions.cookie.sameSite === 'strict';
  }

  /** Sends the browser to the provider. */
  async start(visit: Visit): Promise<Reply> {
    const { services, loginPage, entryPoint } = this.#chain;
    const { id, source, client } = this.#provider;
    const address = returnAddress(visit, visit.params.get(RETURN_FIELD));
    if (visit.params.has(HOPPED)) {
      if (visit.identity) return redirect(this.#destination(visit, address));
    } else if (this.#strict && visit.header('sec-fetch-site') === 'cross-site') {
      const query = new URLSearchParams([[HOPPED, ''], ...visit.params]);
      return hop(`${publicPath(visit, providerPaths(id).start)}?${query}`);
    }

    const last = takeStep(visit, services);
    if (entryPoint !== undefined) {
      if (last === 'logout') return redirect(publicPath(visit, `${loginPage}?logout`));
      // Two browsers of one user would otherwise evict each other in turn, with nobody asked.
      if (visit.evicted) return redirect(publicPath(visit, `${loginPage}`));
    }
    if (last === 'login' && !visit.session && !visit.evicted && !visit.doubt) return this.#cookieDropped(visit);
    return redirect(
      await client.authorizationUrl(this.#redirectUri(visit), beginLogin(visit, services, source, address)),
    );
  }

  /** Takes the browser back from the provider. */
  async finish(visit: Visit): Promise<Reply> {
    const login = findLogin(visit, this.#chain.services, this.#provider.source);
    if (!login)
      return this.#fail(visit, undefined, { code: 'provider_failed', detail: 'The state is unknown, or too old' });
    const { proofs } = login;
    // A provider takes a code that comes twice for a stolen one, and revokes what it gave for it.
    const repeated = (visit.session?.record.provider as GrantState | undefined)?.login === login.id;
    if (visit.identity && (repeated || !proofs)) return this.#arrive(visit, login);
    if (!login.hasCookie) return this.#cookieDropped(visit);
    if (!proofs)
      return this.#fail(visit, undefined, { code: 'provider_failed', detail: 'Another browser began this login' });

    try {
      return await this.#signIn(visit, login, proofs);
    } catch (error) {
      if (error instanceof Refusal || !(error instanceof ProviderError || error instanceof InvalidToken)) throw error;
      const refused = error instanceof ProviderError && error.code === 'access_denied';
      return this.#fail(visit, login, {
        code: refused ? 'provider_refused' : 'provider_failed',
        detail: error.message,
      });
    }
  }

  async #signIn(visit: Visit, login: PendingLogin, proofs: Proofs): Promise<Reply> {
    const chain = this.#chain;
    const provider = this.#provider;
    const callback = new URL(`${this.#redirectUri(visit)}?${visit.query}`);
    const tokens = await provider.budget.spend(visit.clientAddress, () => provider.client.redeem(callback, proofs));
    const grant = await completeGrant(provider.client, tokens);
    const { claimed, reason } = provider.admit(grant);
    if (!claimed) return this.#fail(visit, login, { code: 'provider_refused', detail: reason, user: grant.subject });
    const principal = await provider.named(claimed);

    const given = grant.tokenClaims.sid ?? grant.userInfo.sid;
    const sid = typeof given === 'string' ? given : undefined;
    if (sid !== undefined) await noteProviderSession(chain, provider, sid, grant.subject);
    const state: GrantState = { ...freshState(chain.services.keyring, grant, tokens), login: login.id, sid };
    // The subject is all that a back-channel logout knows of the user.
    const user = { source: provider.source, name: grant.subject, stamp: '' };
    if (!(await startSession(visit, chain, principal, { user, method: METHOD, provider: state }))) {
      return this.#backToLogin(visit, login, 'too_many_sessions');
    }
    noteStep(visit, chain.services, 'login');
    return this.#arrive(visit, login);
  }

  #arrive(visit: Visit, { address }: PendingLogin): Reply {
    const location = this.#destination(visit, returnAddress(visit, address));
    forgetReturnAddress(visit, this.#chain);
    return this.#strict ? hop(location) : redirect(location);
  }

  #destination(visit: Visit, address: string | undefined): string {
    return address === undefined ? publicPath(visit, this.#successUrl) : returnLocation(visit, address);
  }

  #redirectUri(visit: Visit): string {
    return new URL(publicPath(visit, providerPaths(this.#provider.id).callback), visit.origin).href;
  }

  #fail(visit: Visit, login: PendingLogin | undefined, failure: Failure): Reply {
    this.#chain.report(visit, 'login_failure', { user: undefined, authMethod: METHOD, ...failure });
    return this.#backToLogin(visit, login, failure.code);
  }

  #backToLogin(visit: Visit, login: PendingLogin | undefined, code: string): Reply {
    if (login?.address !== undefined) saveReturnAddress(visit, this.#chain, login.address);
    return redirect(publicPath(visit, `${this.#chain.loginPage}?error=${code}`));
  }

  #cookieDropped(visit: Visit): Reply {
    this.#chain.report(visit, 'login_failure', { authMethod: METHOD, code: 'cookie_dropped' });
    return COOKIE_DROPPED;
  }
}
