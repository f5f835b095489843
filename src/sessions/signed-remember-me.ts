import { type Keyring, randomToken } from '../http/keyring.js';
import { decodeRecord, encodeRecord, type Owner } from './record.js';
import type { RememberMe } from './remember-me.js';

const PURPOSE = 'remember-me';

interface Claim {
  readonly user: Owner;
  readonly device: string;
  readonly issued: number;
}

/** The cookie is a signed record, and nothing is stored. It ends with time, the user's password or the secret. */
export function signedRememberMe(keyring: Keyring, validity: number): RememberMe {
  const nothing = async (): Promise<undefined> => undefined;
  return {
    async issue(user) {
      const claim: Claim = { user, device: randomToken(12), issued: Date.now() };
      const cookie = keyring.sign(PURPOSE, Buffer.from(encodeRecord(claim)).toString('base64url'));
      return { cookie, device: claim.device };
    },
    async read(cookie) {
      const claim = decodeRecord<Claim>(Buffer.from(keyring.verify(PURPOSE, cookie) ?? '', 'base64url').toString());
      if (!claim || claim.issued + validity <= Date.now()) return undefined;
      return { user: claim.user, device: claim.device, stolen: false, renew: nothing, forget: nothing };
    },
    forgetUser: nothing,
  };
}
