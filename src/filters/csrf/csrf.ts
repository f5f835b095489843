import { z } from 'zod';
import { compileMatcher, pathPatternSchema } from '../../access/matcher.js';
import { compileOrigins, originPatternSchema } from '../../access/origins.js';
import { problem, type Reply } from '../../http/reply.js';
import type { FilterDefinition } from '../shared/chain.js';
import type { Visit } from '../shared/visit.js';
import { csrfTokens } from './tokens.js';

const schema = z
  .strictObject({
    mode: z
      .enum(['origin', 'token'])
      .default('origin')
      .describe('`origin` needs nothing of the app. `token` also demands a token with every unsafe request.'),
    trustedOrigins: z
      .array(originPatternSchema)
      .default([])
      .describe("Other origins whose pages may act in a signed-in user's name."),
    ignore: z.array(pathPatternSchema).default([]).describe('Paths that are not checked, such as webhooks.'),
  })
  .describe("Refuses unsafe requests and upgrades that another site sends in a user's name.");

const REASONS = {
  csrf_origin:
    'This request came from another site, so it was refused. ' +
    'If that site is yours, add it to filters.csrf.trustedOrigins.',
  csrf_token:
    'This form has expired, or was sent without its CSRF token. Open the page again, with cookies on, and retry. ' +
    'Scripts send the value of the XSRF-TOKEN cookie in the X-XSRF-TOKEN header.',
};

export const csrf: FilterDefinition<z.output<typeof schema>> = {
  name: 'csrf',
  schema,
  create({ mode, trustedOrigins, ignore }, chain) {
    const trusts = compileOrigins(trustedOrigins);
    const tokens = mode === 'token' ? csrfTokens(chain, fromTrustedOrigin) : undefined;
    if (ignore.length > 0) chain.csrfExemptions.push(compileMatcher({ path: ignore }, chain.services.foldPaths));

    function refuse(visit: Visit, code: keyof typeof REASONS): Reply {
      chain.report(visit, 'denied', { code });
      return problem(403, code, REASONS[code]);
    }

    function fromTrustedOrigin(visit: Visit): boolean {
      const origin = visit.header('origin');
      return origin !== undefined && trusts(origin);
    }

    return (visit) => {
      tokens?.provide(visit);
      const safe = visit.isRead || visit.method === 'OPTIONS';
      if ((safe && !visit.upgrade) || chain.csrfExemptions.some((exempt) => exempt(visit))) return undefined;
      if (fromAnotherOrigin(visit) && !fromTrustedOrigin(visit)) return refuse(visit, 'csrf_origin');
      if (safe) return undefined;
      return tokens?.wasSent(visit).then((sent) => (sent ? undefined : refuse(visit, 'csrf_token')));
    };
  },
};

/** A request with neither header is no browser's, and so carries no ambient credentials. */
function fromAnotherOrigin(visit: Visit): boolean {
  const site = visit.header('sec-fetch-site');
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  const origin = visit.header('origin')?.toLowerCase();
  if (origin === undefined || origin === visit.site.publicUrl?.origin) return false;
  // Behind a TLS terminator that is not listed as trusted, an HTTPS page's requests arrive as HTTP.
  const authority = visit.authority.toLowerCase();
  if (origin === `https://${authority.replace(/:443$/, '')}`) return false;
  return visit.secure || origin !== `http://${authority.replace(/:80$/, '')}`;
}
