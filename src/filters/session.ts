import { digest } from '../http/keyring.js';
import { andThen, type Maybe } from '../http/maybe.js';
import type { Session } from '../sessions/sessions.js';
import type { FilterDefinition } from './shared/chain.js';
import { orDoubt } from './shared/refusals.js';
import { enterSession, userOfSession } from './shared/sign-in.js';
import type { Visit } from './shared/visit.js';

/** Finds out whose session cookie this is. The user is looked up afresh each time, so changes reach live sessions. */
export const session: FilterDefinition<undefined> = {
  name: 'session',
  create(_options, chain) {
    const { services } = chain;
    const { sessions, sessionCookie } = services;

    function resume(visit: Visit, found: Session | 'evicted' | undefined): Maybe<undefined> {
      visit.evicted = found === 'evicted';
      if (typeof found !== 'object') return undefined;
      return andThen(userOfSession(services, found), (user) => {
        if (!user) return end(visit, found);
        enterSession(visit, services, found, user);
        sessions.touch(found);
        return undefined;
      });
    }

    async function end(visit: Visit, ended: Session): Promise<undefined> {
      await sessions.end(ended);
      const { user, method } = ended.record;
      chain.report(visit, 'session_ended', { user: user.name, authMethod: method, code: 'user_changed' });
      return undefined;
    }

    return (visit) => {
      const id = visit.cookie(sessionCookie);
      if (!id) return undefined;
      const done = andThen(sessions.find(digest(id)), (found) => resume(visit, found));
      return done && orDoubt(visit, done);
    };
  },
};
