import type { Reply } from '../../http/reply.js';
import type { Field, LoginForm, LoginNotice } from '../../pages/views.js';
import type { Chain } from './chain.js';
import { cookieWasDropped } from './dropped-cookie.js';
import { RETURN_FIELD, returnAddress } from './return-address.js';
import { publicPath } from './urls.js';
import type { Visit } from './visit.js';

export const CSRF_FIELD = '_csrf';

/** What `?error=` may name. Anything else is a wrong password. */
const ERRORS: readonly LoginNotice[] = [
  'locked',
  'disabled',
  'account_expired',
  'password_expired',
  'too_many_sessions',
  'provider_failed',
  'provider_refused',
];

export interface FormSettings {
  readonly processingUrl: string;
  readonly usernameParameter: string;
  readonly passwordParameter: string;
}

/** The chain's login page: its form, if it has one, and its providers. */
export async function loginPage(visit: Visit, chain: Chain, settings?: FormSettings): Promise<Reply> {
  const address = returnAddress(visit, visit.params.get(RETURN_FIELD));
  const query = address === undefined ? '' : `?${new URLSearchParams({ [RETURN_FIELD]: address })}`;
  const form: LoginForm | undefined = settings && {
    action: publicPath(visit, settings.processingUrl),
    postsToSelf: settings.processingUrl === chain.loginPage,
    usernameParameter: settings.usernameParameter,
    passwordParameter: settings.passwordParameter,
    rememberMeParameter: chain.rememberMeParameter,
    hidden: [...csrfFields(visit), ...(address === undefined ? [] : [{ name: RETURN_FIELD, value: address }])],
  };
  return chain.pages.login({
    notice: await noticeFor(visit, chain),
    form,
    providers: chain.providerLinks.map(({ text, href }) => ({ text, href: publicPath(visit, href) + query })),
  });
}

export function csrfFields({ csrfToken }: Visit): Field[] {
  return csrfToken === undefined ? [] : [{ name: CSRF_FIELD, value: csrfToken }];
}

async function noticeFor(visit: Visit, chain: Chain): Promise<LoginNotice | undefined> {
  const error = visit.params.get('error');
  if (error !== null) return ERRORS.find((known) => known === error) ?? 'bad_credentials';
  if (visit.params.has('logout')) return 'signed_out';
  if (visit.evicted) return 'evicted';
  if (visit.identity?.method === 'remember-me' && returnAddress(visit)) return 'password_needed';
  return (await cookieWasDropped(visit, chain)) ? 'cookie_dropped' : undefined;
}
