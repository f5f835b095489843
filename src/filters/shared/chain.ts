import type { z } from 'zod';
import type { Grants } from '../../access/roles.js';
import type { Verdict } from '../../access/rules.js';
import type { Cookies } from '../../http/cookies.js';
import type { Filter } from '../../http/filter.js';
import type { Identity, Principal } from '../../http/identity.js';
import type { Keyring } from '../../http/keyring.js';
import type { Maybe } from '../../http/maybe.js';
import type { Site } from '../../http/site.js';
import type { Pages } from '../../pages/pages.js';
import type { Link } from '../../pages/views.js';
import type { SessionOptions } from '../../sessions/schema.js';
import type { Session, Sessions } from '../../sessions/sessions.js';
import type { Store } from '../../store/store.js';
import type { EventListener, EventName, SecurityEvent } from '../../telemetry/events.js';
import type { Log } from '../../telemetry/log.js';
import type { Directory, User } from '../../users/user.js';
import type { Envelopes } from './envelopes.js';
import type { Federation } from './tokens/federation.js';
import type { Visit } from './visit.js';

/** A filter is a name, a schema and a factory. The factory runs once for each chain that has the filter. */
export interface FilterDefinition<Options> {
  readonly name: string;
  /** Absent if the file has no say in the filter. */
  readonly schema?: z.ZodType<Options>;
  create(options: Options, chain: Chain): Maybe<Filter<Visit>>;
}

/** What all chains share. */
export interface Services {
  readonly site: Site;
  readonly foldPaths: boolean;
  readonly keyring: Keyring;
  readonly cookies: Cookies;
  readonly store: Store;
  readonly sessions: Sessions;
  readonly sessionOptions: SessionOptions;
  readonly sessionCookie: string;
  readonly directory: Directory;
  readonly federation: Federation;
  readonly assertions: Assertions | undefined;
  readonly log: Log;
  /** By the `source` of their users. A session from any other source is the directory's. */
  readonly providers: Map<string, SessionProvider>;
  /** By the name of a remember-me cookie: the chains that know it, and the hooks that see to it on the others. */
  readonly cookieKeepers: Map<string, { readonly chains: Set<Chain>; readonly hooks: LoginHooks }>;
  /** Cookies that the app must not get, beside those named `postern_*`. */
  readonly ownCookies: Set<string>;
  /** Request headers that only Postern may send to the app. */
  readonly reservedHeaders: Set<string>;
  /** Settings that sign something which a restart or another replica must verify, and so want `secret` to be set. */
  readonly secretUsers: Set<string>;
  /** What a visitor who has not signed in holds. */
  readonly anonymous: Grants;
  identify(principal: Principal, method: string): Identity;
  watchSession(key: string, end: () => void): () => void;
  emit(event: SecurityEvent): void;
  /** For as long as this gateway is the current one. */
  listen(listener: EventListener): void;
  /** Runs when the gateway is replaced, or fails to build. */
  onDispose(release: () => Maybe<void>): void;
}

/** The two filters that `identity.assertion` gives each chain. */
export interface Assertions {
  /** Answers with the public keys. It stands ahead of all that could refuse. */
  publish(chain: Chain): Filter<Visit>;
  /** Adds the header. It stands behind all that could sign a user in. */
  attach(upstream: string): Filter<Visit>;
}

/** Keeps the sessions of users that the directory does not know. */
export interface SessionProvider {
  /** The session's user as they are now, or nothing to end it. The same object for as long as nothing changes. */
  resume(session: Session): Maybe<Principal | undefined>;
  /** Where to send the browser after logout, so that the provider's own session ends too. */
  logoutUrl(session: Session, returnTo: string): Promise<string | undefined>;
}

/**
 * One chain, as its filters see it. Filters never import each other: each factory enters here what it offers, and
 * the others read that when a request comes.
 */
export interface Chain {
  readonly name: string;
  readonly stateless: boolean;
  /** The filters that are on. */
  readonly filterNames: ReadonlySet<string>;
  readonly services: Services;
  readonly envelopes: Envelopes;
  pages: Pages;

  /** URLs that the filters answer. They reach this chain even where `match` or `ignore` would send them elsewhere. */
  readonly ownPaths: Set<string>;
  loginPage?: string;
  /** Where a signed-out navigation goes, if not to `loginPage`. */
  entryPoint?: string;
  logoutUrl?: string;
  rememberMeParameter?: string;
  /** Buttons for the login page. */
  readonly providerLinks: Link[];
  /** Each gives a `WWW-Authenticate` value for a 401 or a 403, or nothing. */
  readonly challenges: ((visit: Visit, status: 401 | 403) => string | undefined)[];
  /** Requests that no cookie authenticates, and that therefore cannot be forged from another site. */
  readonly csrfExemptions: ((visit: Visit) => boolean)[];
  readonly hooks: LoginHooks[];

  /** The rules' verdict. */
  judge(visit: Visit): Verdict;
  report(visit: Visit, event: EventName, details?: EventDetails): void;
}

export type EventDetails = Partial<Pick<SecurityEvent, 'user' | 'authMethod' | 'code' | 'rule' | 'detail'>>;

/** What a filter does when another one signs a user in or out. */
export interface LoginHooks {
  /** The form's password was right. Gives the session's `device`, and what to do once the session stands. */
  passwordAccepted?(visit: Visit, user: User, fields: URLSearchParams): Promise<PendingMemory | undefined>;
  loginFailed?(visit: Visit): void;
  signedIn?(visit: Visit): Maybe<void>;
  signedOut?(visit: Visit): Maybe<void>;
}

export interface PendingMemory {
  readonly device: string;
  commit(): void;
}
