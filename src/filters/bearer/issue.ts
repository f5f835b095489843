import { readFields } from '../../http/fields.js';
import { json, problem, type Reply } from '../../http/reply.js';
import { NEVER_STORED } from '../../http/response-headers.js';
import type { UserReference } from '../../users/user.js';
import type { Chain } from '../shared/chain.js';
import { MAX_LOGIN_BODY, refusePassword } from '../shared/password-check.js';
import { challenge } from '../shared/refusals.js';
import { InvalidToken } from '../shared/tokens/invalid-token.js';
import { seal, unseal } from '../shared/tokens/seal.js';
import type { Visit } from '../shared/visit.js';
import type { IssueOptions } from './schema.js';

/** Marks Postern's own tokens, so that none is sent to an issuer or to the app. */
export const OWN_TOKEN = 'postern_';

/** What one of Postern's tokens holds, sealed. The user is looked up with each request. */
export interface Issued {
  readonly user: UserReference;
  /** In milliseconds since 1970. */
  readonly until: number;
}

export interface TokenDesk {
  /** Answers the token URL. */
  answer(visit: Visit): Promise<Reply>;
  /** Throws `InvalidToken`. */
  read(token: string): Issued;
}

export function openTokenDesk({ url, validity }: IssueOptions, chain: Chain): TokenDesk {
  const { keyring, directory, secretUsers } = chain.services;
  const purpose = `access-token ${validity} ${url}`;
  secretUsers.add('issued tokens');
  chain.ownPaths.add(url);
  // It reads no cookie and sets none, so another site gains nothing by calling it.
  chain.csrfExemptions.push((visit) => visit.ownPath === url);

  return {
    async answer(visit) {
      if (visit.method !== 'POST')
        return problem(405, 'method_not_allowed', 'Ask for a token with POST.', { Allow: 'POST' });
      const fields = await readFields(visit, MAX_LOGIN_BODY);
      const name = fields.get('username')?.trim();
      const password = fields.get('password');
      if ((fields.get('grant_type') ?? 'password') !== 'password') {
        return problem(400, 'unsupported_grant_type', 'Leave grant_type out, or set it to password.');
      }
      if (name === undefined || password === null) {
        return problem(400, 'invalid_request', 'Send username and password in the body, as JSON or as a form.');
      }

      const verdict = await directory.check(name, password, visit.clientAddress);
      if (verdict.outcome !== 'accepted') {
        const refusal = refusePassword(visit, chain, verdict, { name, method: 'bearer' });
        const { status, problem: fault } = refusal;
        return status === 401 && fault ? challenge(visit, chain, 401, fault.code, fault.detail) : refusal;
      }
      const user = verdict.user.reference;
      const details = { user: user.name, authMethod: 'bearer' };
      if (user.snapshot) {
        chain.report(visit, 'login_failure', { ...details, code: 'token_not_revocable' });
        const detail = 'This account gets no token, because its user source cannot tell later whether it was disabled.';
        return problem(403, 'token_not_revocable', detail);
      }

      chain.report(visit, 'login', details);
      visit.headerPolicies.push(NEVER_STORED);
      const token = OWN_TOKEN + seal(keyring, purpose, { user, until: Date.now() + validity } satisfies Issued);
      return json(200, { access_token: token, token_type: 'Bearer', expires_in: Math.floor(validity / 1000) });
    },

    read(token) {
      const issued = unseal<Issued>(keyring, purpose, token.slice(OWN_TOKEN.length));
      if (!issued) throw new InvalidToken('The token was not issued for this address.');
      if (issued.until <= Date.now()) throw new InvalidToken('The token has expired.');
      return issued;
    },
  };
}
