import { hasForm, parseForm } from '../../http/fields.js';
import { randomToken, sameSecret } from '../../http/keyring.js';
import { NEVER_STORED } from '../../http/response-headers.js';
import type { Chain } from '../shared/chain.js';
import { CSRF_FIELD } from '../shared/login-page.js';
import type { Visit } from '../shared/visit.js';

const COOKIE = 'XSRF-TOKEN';
const HEADER = 'X-XSRF-TOKEN';
const PURPOSE = 'csrf';
/** How far into a form its token is looked for. The first step spares an upload with an early token the second. */
const SEARCH_STEPS = [16 * 1024, 1024 * 1024];

export interface CsrfTokens {
  /** Sets `visit.csrfToken`, and gives the browser a token if it has none. */
  provide(visit: Visit): void;
  wasSent(visit: Visit): Promise<boolean>;
}

/**
 * Signed double-submit tokens, `browser.period.mac`, which cost the server no state. The period changes at login and
 * logout. The app's forms need the current token. Postern's own take an earlier one of the same browser too, so that
 * a login form in a second tab still works.
 */
export function csrfTokens(chain: Chain, fromTrustedOrigin: (visit: Visit) => boolean): CsrfTokens {
  const { keyring, cookies, ownCookies, secretUsers } = chain.services;
  ownCookies.add(COOKIE);
  secretUsers.add('CSRF tokens');

  const browserOf = (token: string | undefined): string | undefined =>
    token && keyring.verify(PURPOSE, token)?.split('.', 1)[0];

  function issue(visit: Visit): void {
    const browser = browserOf(visit.csrfToken) ?? randomToken(16);
    visit.csrfToken = keyring.sign(PURPOSE, `${browser}.${randomToken(16)}`);
    cookies.set(visit, COOKIE, visit.csrfToken, { readableByScripts: true });
  }

  /** A page on another host cannot read the cookie. It reads the token from any response. */
  function disclose(visit: Visit): void {
    if (!fromTrustedOrigin(visit)) return;
    const lines = [HEADER, visit.csrfToken as string, 'Access-Control-Expose-Headers', HEADER];
    visit.headerPolicies.push({ lines, replaces: [HEADER.toLowerCase()] }, NEVER_STORED);
  }

  function renew(visit: Visit): void {
    issue(visit);
    disclose(visit);
  }
  chain.hooks.push({
    // Remember-me signs in behind the back of pages that are open, and their token must go on working.
    signedIn: (visit) => (visit.identity?.method === 'remember-me' ? undefined : renew(visit)),
    signedOut: renew,
  });

  return {
    provide(visit) {
      const token = visit.cookie(COOKIE);
      if (browserOf(token)) visit.csrfToken = token;
      else issue(visit);
      disclose(visit);
    },
    async wasSent(visit) {
      const expected = visit.cookie(COOKIE);
      if (expected === undefined || expected !== visit.csrfToken) return false;
      const matches = (sent: string | null): boolean =>
        sent !== null &&
        (sameSecret(expected, sent) || (chain.ownPaths.has(visit.ownPath) && browserOf(sent) === browserOf(expected)));

      const beside = visit.header('x-xsrf-token') ?? visit.header('x-csrf-token') ?? visit.params.get(CSRF_FIELD);
      if (beside !== null || !visit.body || !hasForm(visit)) return matches(beside);
      for (const size of SEARCH_STEPS) {
        const start = await visit.body.peek(size);
        if (matches((await parseForm(visit, start)).get(CSRF_FIELD))) return true;
        if (start.length < size) break;
      }
      return false;
    },
  };
}
