import type { Verdict } from '../../access/rules.js';
import { Exchange } from '../../http/exchange.js';
import type { Session } from '../../sessions/sessions.js';

/** An exchange, with what the built-in filters tell each other about it. */
export class Visit extends Exchange {
  /** The path to compare with Postern's own URLs: without the prefix of `publicUrl`, if it came with it. */
  ownPath = '';
  session: Session | undefined = undefined;
  /** The browser's session was ended by `maxPerUser`. */
  evicted = false;
  /** Why it could not be found out who is asking. The request goes on only if that does not matter. */
  doubt: unknown = undefined;
  /** In CSRF mode `token`: what a form must send back. */
  csrfToken: string | undefined = undefined;
  /** The app's own login page, which the rules cannot close. */
  exemptFromRules = false;
  /** Its chain's `match` leaves it out, and has it only for one of the chain's own URLs. */
  outsideMatch = false;
  verdict: Verdict | undefined = undefined;

  override inspect(): void {
    super.inspect();
    // A path that can be read in several ways is none of Postern's.
    if (this.readings.length > 1) return;
    const { prefix } = this.site;
    this.ownPath = prefix !== '' && this.path.startsWith(`${prefix}/`) ? this.path.slice(prefix.length) : this.path;
  }

  get isRead(): boolean {
    return this.method === 'GET' || this.method === 'HEAD';
  }
}
