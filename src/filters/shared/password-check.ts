import { problem, type Reply } from '../../http/reply.js';
import type { LoginFailure, PasswordVerdict } from '../../users/user.js';
import type { Chain } from './chain.js';
import type { Visit } from './visit.js';

/** The most bytes in the body of a login. */
export const MAX_LOGIN_BODY = 16 * 1024;

/** Longer names are cut in events. */
const MAX_LOGGED_NAME = 128;

const FAILURES: Record<LoginFailure, string> = {
  bad_credentials: 'The user name or the password is wrong.',
  locked: 'This account is locked.',
  disabled: 'This account is disabled.',
  account_expired: 'This account has expired.',
  password_expired: 'The password of this account has expired.',
};

/** Reports a password that was not accepted, and gives the 401 or 429 for it. */
export function refusePassword(
  visit: Visit,
  chain: Chain,
  verdict: Exclude<PasswordVerdict, { outcome: 'accepted' }>,
  attempt: { readonly name: string; readonly method: string },
): Reply {
  const details = { user: attempt.name.slice(0, MAX_LOGGED_NAME), authMethod: attempt.method };
  if (verdict.outcome === 'refused') {
    chain.report(visit, 'login_failure', { ...details, code: verdict.failure });
    return problem(401, verdict.failure, FAILURES[verdict.failure]);
  }
  chain.report(visit, 'throttled', { ...details, code: 'too_many_attempts' });
  const detail = 'There were too many failed sign-ins. Wait, then try again.';
  return problem(429, 'too_many_attempts', detail, { 'Retry-After': String(verdict.retryAfter) });
}
