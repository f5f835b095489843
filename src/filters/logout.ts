import { serialize } from 'cookie';
import { z } from 'zod';
import { headerTokenSchema } from '../http/cookies.js';
import { digest } from '../http/keyring.js';
import { wantsJson } from '../http/negotiation.js';
import { json, problem, type Reply, redirect } from '../http/reply.js';
import type { FilterDefinition } from './shared/chain.js';
import { wrap } from './shared/envelopes.js';
import { loginHooks } from './shared/login-hooks.js';
import { csrfFields } from './shared/login-page.js';
import { forgetReturnAddress } from './shared/return-address.js';
import { destinationSchema, ownPathSchema, publicPath } from './shared/urls.js';
import type { Visit } from './shared/visit.js';

const schema = z
  .strictObject({
    url: ownPathSchema.default('/logout').describe('A GET here shows a page that asks for confirmation.'),
    successUrl: destinationSchema
      .optional()
      .describe('Where the browser goes next. The login page with `?logout` unless set.'),
    methods: z
      .array(z.enum(['GET', 'POST', 'PUT', 'PATCH', 'DELETE']))
      .min(1)
      .default(['POST'])
      .describe('The methods that sign out. With `GET`, a link on any site can sign your users out.'),
    deleteCookies: z
      .array(headerTokenSchema)
      .default([])
      .describe("The app's cookies to delete, such as its own session's."),
  })
  .describe('Ends the session and remember-me. On with a login that keeps a session.');

export const logout: FilterDefinition<z.output<typeof schema>> = {
  name: 'logout',
  schema,
  create({ url, successUrl, methods, deleteCookies }, chain) {
    const { sessions, cookies, sessionCookie, providers } = chain.services;
    chain.logoutUrl = url;
    chain.ownPaths.add(url);

    function deleteAppCookies(visit: Visit): void {
      for (const name of deleteCookies) {
        const secure = visit.secure || name.startsWith('__');
        for (const path of new Set(['/', visit.site.prefix || '/'])) {
          visit.addResponseHeader('Set-Cookie', serialize(name, '', { path, secure, maxAge: 0 }));
        }
      }
    }

    async function signOut(visit: Visit): Promise<Reply> {
      if (visit.doubt) {
        // A session can end while its user's source is down. Nobody is told that it has while it may live on, though.
        const found = await sessions.find(digest(visit.cookie(sessionCookie) ?? ''));
        if (typeof found !== 'object') throw visit.doubt;
        visit.session = found;
      }
      const { session, identity } = visit;
      for (const hooks of loginHooks(chain)) await hooks.signedOut?.(visit);
      if (session) await sessions.end(session);
      cookies.clear(visit, sessionCookie);
      forgetReturnAddress(visit, chain);
      deleteAppCookies(visit);
      if (identity) chain.report(visit, 'logout');

      const next = publicPath(visit, successUrl ?? (chain.loginPage ? `${chain.loginPage}?logout` : '/'));
      const logoutUrl =
        session &&
        (await providers.get(session.record.user.source)?.logoutUrl(session, new URL(next, visit.origin).href));
      if (!wantsJson(visit)) return redirect(logoutUrl ?? next);
      return wrap(json(200, { signedOut: true, logoutUrl }), chain.envelopes.logout, identity);
    }

    return (visit) => {
      if (visit.ownPath !== url) return undefined;
      if (methods.some((method) => method === visit.method)) return signOut(visit);
      if (!visit.isRead || !methods.includes('POST')) {
        return problem(405, 'method_not_allowed', `Sign out with ${methods.join(' or ')}.`, {
          Allow: methods.join(', '),
        });
      }
      return chain.pages.logout({
        action: publicPath(visit, url),
        user: visit.identity?.name,
        hidden: csrfFields(visit),
        cancelUrl: publicPath(visit, '/'),
      });
    };
  },
};
