import { STATUS_CODES } from 'node:http';
import type { Chain } from '../filters/shared/chain.js';
import { wrap } from '../filters/shared/envelopes.js';
import { publicPath } from '../filters/shared/urls.js';
import type { Visit } from '../filters/shared/visit.js';
import { isNavigation } from '../http/negotiation.js';
import { type Problem, problem, Refusal, type Reply, unavailable } from '../http/reply.js';
import type { Link } from '../pages/views.js';
import { StoreUnavailable } from '../store/store.js';
import type { Outcome } from '../telemetry/metrics.js';

/** An error anywhere denies. The operator learns the cause, and the client only its kind. */
export function replyToError(error: unknown, visit: Visit, chain: Chain): Reply {
  const refusal =
    error instanceof StoreUnavailable ? unavailable('store_unavailable', 'The session store', error) : error;
  if (!(refusal instanceof Refusal)) {
    chain.services.log.error({ err: error, requestId: visit.id }, 'A request failed inside Postern, and was refused');
    return problem(500, 'internal_error', 'Something went wrong, so this request was refused. The log has the cause.');
  }
  const { reply, cause } = refusal;
  const code = reply.problem?.code;
  if (reply.status === 503) chain.report(visit, 'unavailable', { code, detail: (cause as Error | undefined)?.message });
  else chain.report(visit, 'denied', { code, detail: reply.problem?.detail });
  return reply;
}

/** Gives a problem its body: a page for a person, JSON for a program. */
export function render(reply: Reply, visit: Visit, chain: Chain): Reply {
  if (!reply.problem) return reply;
  const { status } = reply;
  if (isNavigation(visit)) {
    const wait = reply.headers?.['Retry-After'];
    const page = chain.pages.error({
      status,
      ...reply.problem,
      requestId: visit.id,
      user: visit.identity?.name,
      retryAfter: wait === undefined ? undefined : Number(wait),
      links: linksFor(status, reply.problem, visit, chain),
    });
    return { ...page, headers: { ...reply.headers, ...page.headers } };
  }
  const envelope =
    status === 401 ? chain.envelopes.unauthorized : status === 403 ? chain.envelopes.forbidden : undefined;
  const wrapped = visit.upgrade ? reply : wrap(reply, envelope, visit.identity);
  if (!wrapped.problem) return wrapped;
  return {
    status: wrapped.status,
    headers: { ...reply.headers, 'Content-Type': 'application/problem+json' },
    body: JSON.stringify({ title: STATUS_CODES[status], status, ...reply.problem, requestId: visit.id }),
  };
}

function linksFor(status: number, { code }: Problem, visit: Visit, { loginPage, logoutUrl, ownPaths }: Chain): Link[] {
  const link = (text: string, path: string | undefined): Link[] =>
    path ? [{ text, href: publicPath(visit, path) }] : [];
  const home = link('Go to the start page', '/');
  if (visit.ownPath === logoutUrl) return [...link('Open the sign-out page again', logoutUrl), ...home];
  if (ownPaths.has(visit.ownPath) && loginPage) return link('Back to sign in', loginPage);
  if (code === 'access_denied' && visit.session) return [...home, ...link('Sign out', logoutUrl)];
  // An empty address is the page's own.
  return status >= 500 && visit.isRead ? [{ text: 'Try again', href: '' }] : home;
}

/** How the metrics and the access log class a request that Postern answered itself. */
export function outcomeOf({ status, problem }: Reply, visit: Visit): Outcome {
  if (status >= 500) return 'error';
  if (status === 429) return 'throttled';
  if (status === 403) return 'denied';
  if (status === 401 || (status === 302 && visit.verdict)) return 'login';
  return problem ? 'rejected' : 'answered';
}
