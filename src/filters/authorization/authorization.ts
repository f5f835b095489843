import { isPermitAll, type Verdict } from '../../access/rules.js';
import { problem, Refusal } from '../../http/reply.js';
import type { FilterDefinition } from '../shared/chain.js';
import { ACCESS_DENIED, askToSignIn, challenge } from '../shared/refusals.js';
import { applyBodyRules } from './body-rules.js';

const NOT_SERVED = problem(404, 'not_served', "This address is one of Postern's own, and takes no such request.");

/** The last word: the rules allow the request, or it ends here. */
export const authorization: FilterDefinition<undefined> = {
  name: 'authorization',
  create(_options, chain) {
    return (visit) => {
      if (visit.exemptFromRules) return undefined;
      // These rules were not written for this path, and those that were have not seen the request.
      if (visit.outsideMatch) throw new Refusal(NOT_SERVED);
      const verdict = chain.judge(visit);
      visit.verdict = verdict;
      if (visit.doubt && !isPublic(verdict)) throw visit.doubt;
      if (verdict.allowed) return applyBodyRules(visit, chain, verdict.matches);

      const rule = verdict.rule?.label ?? 'no rule matches';
      const remembered = visit.identity?.method === 'remember-me';
      const canSignIn = chain.loginPage !== undefined || chain.challenges.length > 0 || chain.filterNames.has('custom');
      if (!canSignIn || (visit.identity && !remembered)) {
        chain.report(visit, 'denied', { code: ACCESS_DENIED.code, rule });
        return challenge(visit, chain, 403, ACCESS_DENIED.code, ACCESS_DENIED.detail);
      }
      const code = remembered ? 'full_authentication_required' : 'authentication_required';
      chain.report(visit, 'denied', { code, rule });
      return askToSignIn(visit, chain, code, remembered ? 'Sign in with your password to go on.' : 'Sign in to go on.');
    };
  },
};

/** Allowed whoever is asking. `isAnonymous()` or `not hasRole('BANNED')` would let in a user whom nobody could check. */
function isPublic({ allowed, matches }: Verdict): boolean {
  return allowed && matches.every(({ rule }) => isPermitAll(rule.options.access) && !rule.hasBodyRules);
}
