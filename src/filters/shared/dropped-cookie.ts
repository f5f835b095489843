import { digest } from '../../http/keyring.js';
import { decodeRecord, encodeRecord } from '../../sessions/record.js';
import type { Table } from '../../store/store.js';
import type { Chain } from './chain.js';
import type { Visit } from './visit.js';

// A browser that refuses the session cookie comes back from its login looking like a stranger, and no other cookie
// can be relied on to tell. So each login leaves a short-lived note under the browser's address and name. The note
// grants nothing: it only lets the login page explain.
const LIFETIME = 60_000;
const MAX_NOTES = 10_000;

function notes({ services }: Chain): Table {
  return services.store.table('new-login', { maxEntries: MAX_NOTES });
}

function browserKey(visit: Visit): string {
  return digest(`${visit.clientAddress} ${visit.header('user-agent')}`);
}

/** Call it after `startSession`, for a navigation. */
export async function expectCookieBack(visit: Visit, chain: Chain): Promise<void> {
  await notes(chain).set(browserKey(visit), encodeRecord({ session: visit.session?.key }), LIFETIME);
}

/** Whether this browser has just signed in, and never sent its session cookie back. It says so once. */
export async function cookieWasDropped(visit: Visit, chain: Chain): Promise<boolean> {
  if (visit.session) return false;
  try {
    const note = decodeRecord<{ session: string }>(await notes(chain).get(browserKey(visit)));
    if (!note) return false;
    await notes(chain).delete(browserKey(visit));
    const session = await chain.services.sessions.find(note.session);
    return typeof session === 'object' && session.record.seen === session.record.created;
  } catch {
    // The login page is shown without the store, too.
    return false;
  }
}
