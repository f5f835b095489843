import type { Reply } from '../../http/reply.js';
import { html, render } from '../../pages/html.js';
import { pageHeaders } from '../../pages/policy.js';
import type { Services } from '../shared/chain.js';
import type { Visit } from '../shared/visit.js';

// A provider that knows the user asks nothing, so a browser that arrives signed out is sent round and round, or is
// signed in again right after its logout. A short-lived cookie says what has just happened. It grants nothing.
const COOKIE = 'postern_oidc_last';
const LIFETIMES = { login: 10_000, logout: 60_000 };

export type LastStep = keyof typeof LIFETIMES;

export function noteStep(visit: Visit, { cookies }: Services, step: LastStep): void {
  cookies.set(visit, COOKIE, step, { lifetime: LIFETIMES[step], sameSite: 'lax' });
}

/** What has just happened. It says so once. */
export function takeStep(visit: Visit, { cookies }: Services): string | undefined {
  const step = visit.cookie(COOKIE);
  if (step !== undefined) cookies.set(visit, COOKIE, '', { lifetime: 0, sameSite: 'lax' });
  return step;
}

/** A redirect by way of a page. Only a navigation that starts on this site carries its `SameSite=Strict` cookies. */
export function hop(location: string): Reply {
  const page = html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="color-scheme" content="light dark">
<meta http-equiv="refresh" content="0;url=${location}">
<title>Signing in</title>
<p><a href="${location}">Continue</a></p>
</html>
`;
  // This page's address may hold a code, which the next page must not learn.
  return { status: 200, headers: { ...pageHeaders({}), 'Referrer-Policy': 'no-referrer' }, body: render(page) };
}
