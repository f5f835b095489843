import { readFields } from '../../http/fields.js';
import { digest } from '../../http/keyring.js';
import { json, type Reply } from '../../http/reply.js';
import { decodeRecord, encodeRecord } from '../../sessions/record.js';
import type { Table } from '../../store/store.js';
import type { Chain } from '../shared/chain.js';
import { type Claims, claimAt } from '../shared/tokens/claims.js';
import { InvalidToken } from '../shared/tokens/invalid-token.js';
import { CLOCK_SKEW } from '../shared/tokens/signatures.js';
import type { Visit } from '../shared/visit.js';
import type { GrantState } from './grant.js';
import { METHOD, Provider } from './provider.js';

const EVENT = 'http://schemas.openid.net/event/backchannel-logout';
const MAX_BODY = 16 * 1024;
/** An older logout token is refused, and a younger one works once. */
const MAX_TOKEN_AGE = 600_000;
const MAX_ENTRIES = 1_000_000;

/** Notes whose session at the provider `sid` is: a logout token may name nothing else. */
export async function noteProviderSession(
  chain: Chain,
  provider: Provider,
  sid: string,
  subject: string,
): Promise<void> {
  await table(chain, 'oidc-sid').set(
    keyOf(provider, sid),
    encodeRecord({ subject }),
    chain.services.sessionOptions.maxLifetime,
  );
}

/** OpenID Connect Back-Channel Logout: the provider says that a user, or one of their sessions, has signed out. */
export async function backChannelLogout(visit: Visit, chain: Chain, provider: Provider): Promise<Reply> {
  const token = (await readFields(visit, MAX_BODY)).get('logout_token') ?? '';
  try {
    const claims = await provider.client.verify(token, MAX_TOKEN_AGE);
    const { jti, ...target } = readLogoutToken(claims);
    const used = table(chain, 'oidc-logout');
    // Sent again, it would end the sessions that the user has begun since.
    if ((await used.get(keyOf(provider, jti))) === undefined) {
      await endSessions(visit, chain, provider, target);
      await used.set(keyOf(provider, jti), encodeRecord({}), MAX_TOKEN_AGE + 2 * CLOCK_SKEW);
    }
    return { status: 200, headers: { 'Cache-Control': 'no-store' } };
  } catch (error) {
    if (!(error instanceof InvalidToken)) throw error;
    chain.report(visit, 'denied', { code: 'invalid_logout_token', detail: error.message });
    return json(400, { error: 'invalid_request', error_description: error.message });
  }
}

interface Target {
  readonly sub: string | undefined;
  readonly sid: string | undefined;
}

function readLogoutToken(claims: Claims): Target & { readonly jti: string } {
  const [sub, sid, jti] = [claims.sub, claims.sid, claims.jti].map((value) =>
    typeof value === 'string' ? value : undefined,
  );
  const event = claimAt(claims.events, EVENT);
  if (typeof event !== 'object' || event === null || 'nonce' in claims)
    throw new InvalidToken('The token is not a logout token.');
  if (jti === undefined || (sub ?? sid) === undefined) throw new InvalidToken('The token needs jti, and sub or sid.');
  return { sub, sid, jti };
}

async function endSessions(visit: Visit, chain: Chain, provider: Provider, { sub, sid }: Target): Promise<void> {
  const { services } = chain;
  const name =
    sub ?? decodeRecord<{ subject: string }>(await table(chain, 'oidc-sid').get(keyOf(provider, sid ?? '')))?.subject;
  if (name === undefined) return;
  // The provider has one such URL for a client, however many chains use that client.
  for (const { source, registration } of Provider.all(services)) {
    if (registration !== provider.registration) continue;
    await services.sessions.endWhere({ source, name }, (record) => {
      const own = (record.provider as GrantState).sid;
      return sid === undefined || own === undefined || own === sid;
    });
  }
  chain.report(visit, 'logout', { user: name, authMethod: METHOD, code: 'back_channel' });
}

function table({ services }: Chain, name: string): Table {
  return services.store.table(name, { maxEntries: MAX_ENTRIES });
}

function keyOf({ registration }: Provider, id: string): string {
  return digest(`${registration} ${id}`);
}
