import { authorization } from './authorization/authorization.js';
import { bearer } from './bearer/bearer.js';
import { cors } from './cors.js';
import { csrf } from './csrf/csrf.js';
import { currentUser } from './current-user.js';
import { formLogin } from './form-login.js';
import { headers } from './headers.js';
import { httpBasic } from './http-basic.js';
import { logout } from './logout.js';
import { oidcLogin } from './oidc-login/oidc-login.js';
import { rememberMe } from './remember-me.js';
import { session } from './session.js';
import type { FilterDefinition } from './shared/chain.js';

/** Every filter, in the order in which a request meets them. The user chooses filters, never their order. */
export const FILTERS: readonly FilterDefinition<unknown>[] = [
  headers,
  cors,
  csrf,
  session,
  logout,
  oidcLogin,
  formLogin,
  bearer,
  httpBasic,
  rememberMe,
  currentUser,
  authorization,
];
