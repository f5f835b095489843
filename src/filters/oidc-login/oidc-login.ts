import type { Filter } from '../../http/filter.js';
import { andThen, type Maybe } from '../../http/maybe.js';
import { problem } from '../../http/reply.js';
import { NEVER_STORED } from '../../http/response-headers.js';
import { createPages } from '../../pages/pages.js';
import type { Session } from '../../sessions/sessions.js';
import type { Chain, FilterDefinition, Services } from '../shared/chain.js';
import { loginPage } from '../shared/login-page.js';
import { orDoubt } from '../shared/refusals.js';
import type { Visit } from '../shared/visit.js';
import { backChannelLogout } from './back-channel.js';
import { CodeFlow } from './code-flow.js';
import { stateOf } from './grant.js';
import { noteStep, takeStep } from './loop-guard.js';
import { METHOD, Provider } from './provider.js';
import { type OidcLoginOptions, oidcLoginSchema, providerPaths } from './schema.js';

export const oidcLogin: FilterDefinition<OidcLoginOptions> = {
  name: 'oidcLogin',
  schema: oidcLoginSchema,
  async create(options, chain) {
    const { services } = chain;
    const library = await import('openid-client');
    const providers = Object.entries(options.providers).map(([id, settings]) =>
      Provider.for(id, settings, chain, library),
    );
    const routes = new Map(providers.flatMap((provider) => routesOf(provider, chain, options.successUrl)));
    services.secretUsers.add('single sign-on sessions');

    if (!chain.filterNames.has('formLogin')) {
      chain.pages = createPages(options);
      chain.loginPage = options.loginPage;
      routes.set(
        options.loginPage,
        only('GET', (visit) => {
          // This page says what happened, so from here on its buttons lead to the provider.
          takeStep(visit, services);
          if (visit.evicted) services.cookies.clear(visit, services.sessionCookie);
          return loginPage(visit, chain);
        }),
      );
      if (providers.length === 1) chain.entryPoint = chain.providerLinks[0]?.href;
    }
    for (const path of routes.keys()) chain.ownPaths.add(path);
    chain.hooks.push({
      signedOut(visit) {
        if (chain.entryPoint === undefined) takeStep(visit, services);
        else noteStep(visit, services, 'logout');
      },
    });

    const answer: Filter<Visit> = (visit) => {
      const route = routes.get(visit.ownPath);
      if (route) return route(visit);
      // The session cookie came back, so the note that one was set has done its work.
      if (visit.session) takeStep(visit, services);
      return undefined;
    };
    return (visit) => {
      const judged =
        visit.session?.record.provider === undefined ? undefined : judgeHere(visit, visit.session, providers, services);
      return judged ? orDoubt(visit, judged).then(() => answer(visit)) : answer(visit);
    };
  },
};

function routesOf(provider: Provider, chain: Chain, successUrl: string): [string, Filter<Visit>][] {
  const { start, callback, backChannel } = providerPaths(provider.id);
  const flow = new CodeFlow(provider, chain, successUrl);
  chain.providerLinks.push({ text: provider.options.name ?? provider.id, href: start });
  // The provider's signature authenticates it, and no cookie.
  chain.csrfExemptions.push((visit) => visit.ownPath === backChannel);
  return [
    [start, only('GET', (visit) => flow.start(visit))],
    [callback, only('GET', (visit) => flow.finish(visit))],
    [backChannel, only('POST', (visit) => backChannelLogout(visit, chain, provider))],
  ];
}

function only(method: 'GET' | 'POST', answer: Filter<Visit>): Filter<Visit> {
  return (visit) => {
    visit.headerPolicies.push(NEVER_STORED);
    if (method === 'GET' ? visit.isRead : visit.method === method) return answer(visit);
    return problem(405, 'method_not_allowed', `Ask with ${method}.`, {
      Allow: method === 'GET' ? 'GET, HEAD' : method,
    });
  };
}

/**
 * All chains share the session. One from another chain's provider must not get round this chain's choice of
 * providers or their `allow`: it counts here only as far as this chain would have let the same login in.
 */
function judgeHere(visit: Visit, session: Session, own: readonly Provider[], services: Services): Maybe<undefined> {
  const origin = services.providers.get(session.record.user.source) as Provider;
  if (own.includes(origin)) return undefined;
  visit.identity = undefined;
  for (const provider of own) {
    const admitted = provider.registration === origin.registration ? provider.userOf(stateOf(session)) : undefined;
    if (!admitted) continue;
    return andThen(admitted, (user) => {
      visit.identity = services.identify(user, METHOD);
      return undefined;
    });
  }
  return undefined;
}
