import { z } from 'zod';
import { filePath } from '../config/values.js';
import { readFields } from '../http/fields.js';
import { isNavigation, wantsJson } from '../http/negotiation.js';
import { json, problem, type Reply, redirect } from '../http/reply.js';
import { createPages, lookSchema } from '../pages/pages.js';
import type { Chain, FilterDefinition, PendingMemory } from './shared/chain.js';
import { cookieWasDropped, expectCookieBack } from './shared/dropped-cookie.js';
import { describeUser, wrap } from './shared/envelopes.js';
import { loginHooks } from './shared/login-hooks.js';
import { loginPage } from './shared/login-page.js';
import { MAX_LOGIN_BODY, refusePassword } from './shared/password-check.js';
import {
  forgetReturnAddress,
  RETURN_FIELD,
  returnAddress,
  returnLocation,
  saveReturnAddress,
} from './shared/return-address.js';
import { startSession } from './shared/sign-in.js';
import { destinationSchema, ownPathSchema, publicPath } from './shared/urls.js';
import type { Visit } from './shared/visit.js';

const schema = z
  .strictObject({
    loginPage: ownPathSchema.default('/login').describe('Where signed-out browsers are sent. No rule can close it.'),
    page: z
      .union([
        z.enum(['generated', 'upstream']),
        z.strictObject({ template: filePath.describe('An HTML file of your own.') }),
      ])
      .default('generated')
      .describe('Who makes the login page: Postern, the app (`upstream`), or a template.'),
    ...lookSchema.shape,
    processingUrl: ownPathSchema.optional().describe('Where the form or JSON is posted. `loginPage` unless set.'),
    usernameParameter: z.string().min(1).default('username').describe('The field that holds the name.'),
    passwordParameter: z.string().min(1).default('password').describe('The field that holds the password.'),
    successUrl: destinationSchema.default('/').describe('Where a login leads if it interrupted no page.'),
    alwaysUseSuccessUrl: z.boolean().default(false).describe('Go there even if it did.'),
    failureUrl: destinationSchema
      .optional()
      .describe('Where a failed login leads. `loginPage` with `?error` unless set.'),
  })
  .describe('A login page, and a session for those who sign in on it.');

type Options = z.output<typeof schema>;

const TOO_MANY_SESSIONS = problem(
  401,
  'too_many_sessions',
  'This account is signed in elsewhere. Sign out there first.',
);
const COOKIE_DROPPED = problem(
  400,
  'cookie_dropped',
  'Your password was right, but your browser did not keep the session cookie. Allow cookies for this site, then retry.',
);

export const formLogin: FilterDefinition<Options> = {
  name: 'formLogin',
  schema,
  create(options, chain) {
    const { page, loginPage: pageUrl, processingUrl = pageUrl } = options;
    const form = { ...options, processingUrl };
    chain.pages = createPages(options, typeof page === 'object' ? page.template : undefined);
    chain.loginPage = pageUrl;
    chain.ownPaths.add(pageUrl).add(processingUrl);

    return (visit) => {
      if (visit.ownPath === processingUrl && visit.method === 'POST') return logIn(visit, chain, options);
      if (visit.ownPath !== pageUrl || !visit.isRead) return undefined;
      return page === 'upstream' ? passToApp(visit, chain) : loginPage(visit, chain, form);
    };
  },
};

async function passToApp(visit: Visit, chain: Chain): Promise<Reply | undefined> {
  // The app's page cannot explain a dropped cookie. A browser that comes straight from its login still names the page.
  const fromLogin = visit.query === '' && visit.header('referer')?.includes(visit.ownPath);
  if (fromLogin && (await cookieWasDropped(visit, chain))) return COOKIE_DROPPED;
  visit.exemptFromRules = !visit.upgrade;
  return undefined;
}

async function logIn(visit: Visit, chain: Chain, options: Options): Promise<Reply> {
  if (visit.doubt) throw visit.doubt;
  const fields = await readFields(visit, MAX_LOGIN_BODY);
  const address = returnAddress(visit, fields.get(RETURN_FIELD));
  const refusal = await authenticate(visit, chain, options, fields);

  if (refusal) {
    for (const hooks of loginHooks(chain)) hooks.loginFailed?.(visit);
    if (refusal.status !== 401) return refusal;
    if (wantsJson(visit)) return wrap(refusal, chain.envelopes.loginFailure, undefined);
    if (address !== undefined) saveReturnAddress(visit, chain, address);
    return redirect(publicPath(visit, failureUrl(options, refusal.problem?.code)));
  }

  forgetReturnAddress(visit, chain);
  if (visit.identity && wantsJson(visit)) {
    return wrap(json(200, describeUser(visit.identity)), chain.envelopes.loginSuccess, visit.identity);
  }
  if (isNavigation(visit)) await expectCookieBack(visit, chain);
  const resumes = address !== undefined && !options.alwaysUseSuccessUrl;
  return redirect(resumes ? returnLocation(visit, address) : publicPath(visit, options.successUrl));
}

/** Starts the session, or says why not. Credentials count in the body alone: a query ends up in logs. */
async function authenticate(
  visit: Visit,
  chain: Chain,
  options: Options,
  fields: URLSearchParams,
): Promise<Reply | undefined> {
  const name = fields.get(options.usernameParameter)?.trim() ?? '';
  const password = fields.get(options.passwordParameter) ?? '';
  const verdict = await chain.services.directory.check(name, password, visit.clientAddress);
  if (verdict.outcome !== 'accepted') return refusePassword(visit, chain, verdict, { name, method: 'form' });

  const { user } = verdict;
  let memory: PendingMemory | undefined;
  for (const hooks of loginHooks(chain)) {
    const pending = await hooks.passwordAccepted?.(visit, user, fields);
    memory ??= pending;
  }
  if (!(await startSession(visit, chain, user, { user: user.reference, method: 'form', device: memory?.device }))) {
    return TOO_MANY_SESSIONS;
  }
  memory?.commit();
  return undefined;
}

/** A final `error` parameter gets the cause as its value, unless that is just a wrong password. */
function failureUrl(options: Options, code: string | undefined): string {
  const url = options.failureUrl ?? `${options.loginPage}?error`;
  return code !== 'bad_credentials' && /[?&]error$/.test(url) ? `${url}=${code}` : url;
}
