import { isNavigation } from '../../http/negotiation.js';
import { type Problem, problem, type Reply, redirect } from '../../http/reply.js';
import type { Chain } from './chain.js';
import { saveReturnAddress } from './return-address.js';
import { publicPath } from './urls.js';
import type { Visit } from './visit.js';

export const ACCESS_DENIED: Problem = { code: 'access_denied', detail: 'You do not have access to this address.' };

/** Sends a navigation to the login page, and gives all else a 401. */
export function askToSignIn(visit: Visit, chain: Chain, code: string, detail: string): Reply {
  const login = chain.entryPoint ?? chain.loginPage;
  if (login === undefined || !isNavigation(visit)) return challenge(visit, chain, 401, code, detail);
  // A form's POST cannot be made again by a redirect.
  if (visit.method === 'GET') saveReturnAddress(visit, chain, visit.target);
  return redirect(publicPath(visit, login));
}

/** A 401 or 403 that says how the chain takes credentials. */
export function challenge(visit: Visit, chain: Chain, status: 401 | 403, code: string, detail: string): Reply {
  const challenges = chain.challenges.flatMap((offer) => offer(visit, status) ?? []);
  return problem(status, code, detail, { 'WWW-Authenticate': challenges });
}

/**
 * For work that finds out who is asking, and needs the store or a user source. If they are down the request goes on
 * in doubt: a public path is still served, and all else ends in the error.
 */
export function orDoubt(visit: Visit, work: Promise<Reply | undefined>): Promise<Reply | undefined> {
  return work.catch((error: unknown) => {
    visit.identity = undefined;
    visit.doubt = error;
    return undefined;
  });
}
