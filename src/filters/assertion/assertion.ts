import { z } from 'zod';
import { duration, filePath } from '../../config/values.js';
import type { Identity } from '../../http/identity.js';
import type { Maybe } from '../../http/maybe.js';
import { problem, type Reply } from '../../http/reply.js';
import type { Assertions, Services } from '../shared/chain.js';
import type { Visit } from '../shared/visit.js';
import { loadSigningKeys } from './signing-keys.js';

export const JWKS_PATH = '/.well-known/postern/jwks.json';

/** All but `header`, whose valid names only the proxy knows. */
export const assertionSettings = {
  key: z
    .array(filePath)
    .min(1)
    .optional()
    .describe('PEM keys. The first signs and must be private; all are published. Unless set, derived from `secret`.'),
  issuer: z.string().min(1).default('postern').describe('The `iss` claim.'),
  audience: z
    .string()
    .min(1)
    .optional()
    .describe("The `aud` claim. Unless set, the chain's `upstream` URL, so that one app cannot pass it on to another."),
  validity: duration
    .refine((milliseconds) => milliseconds >= 2000 && milliseconds <= 3_600_000, 'must be from 2s to 1h')
    .prefault('2m')
    .describe('How long a copy of an assertion works. One is reused for the first half of that time.'),
};

export type AssertionOptions = z.output<z.ZodObject<typeof assertionSettings>> & { readonly header: string };

interface Signed {
  readonly value: string;
  /** It is reused until then, in milliseconds since 1970. */
  readonly until: number;
}

export async function openAssertions(
  options: AssertionOptions,
  services: Pick<Services, 'keyring' | 'reservedHeaders' | 'secretUsers'>,
): Promise<Assertions> {
  const { header, issuer, validity } = options;
  services.reservedHeaders.add(header);
  if (!options.key) services.secretUsers.add("the assertion's keys");
  const { SignJWT } = await import('jose');
  const { key, alg, kid, published } = await loadSigningKeys(options.key, services.keyring);
  const scheme = header.toLowerCase() === 'authorization' ? 'Bearer ' : '';
  const keySet: Reply = {
    status: 200,
    headers: { 'Content-Type': 'application/json', 'Cache-Control': 'max-age=60' },
    body: JSON.stringify({ keys: published }),
  };

  async function sign({ name, roles, authorities, email, method }: Identity, audience: string): Promise<Signed> {
    const iat = Math.floor(Date.now() / 1000);
    const exp = iat + Math.floor(validity / 1000);
    // `token_use` is what keeps the bearer filter from taking it for an access token.
    const claims = { roles, authorities, email, auth_method: method, token_use: 'identity' };
    const token = await new SignJWT({ iss: issuer, sub: name, aud: audience, iat, exp, ...claims })
      .setProtectedHeader({ alg, kid, typ: 'JWT' })
      .sign(key);
    return { value: scheme + token, until: (iat + exp) * 500 };
  }

  return {
    publish(chain) {
      chain.ownPaths.add(JWKS_PATH);
      return (visit) => {
        if (visit.ownPath !== JWKS_PATH) return undefined;
        return visit.isRead ? keySet : problem(405, 'method_not_allowed', 'Ask with GET.', { Allow: 'GET, HEAD' });
      };
    },

    attach(upstream) {
      const audience = options.audience ?? upstream.replace(/\/$/, '');
      // One object serves all of a user's requests, and a change to the user makes a new one.
      const signed = new WeakMap<Identity, Maybe<Signed>>();

      function current(identity: Identity): Maybe<Signed> {
        const known = signed.get(identity);
        if (known && (known instanceof Promise || known.until > Date.now())) return known;
        const signing = sign(identity, audience);
        signed.set(identity, signing);
        signing.then(
          (result) => signed.set(identity, result),
          () => signed.delete(identity),
        );
        return signing;
      }

      function add(visit: Visit, { value }: Signed): undefined {
        // A JWT is a valid header value, which spares each request the check in `addRequestHeader`.
        visit.requestHeaders.push(header, value);
      }

      return (visit) => {
        if (!visit.identity) return undefined;
        const assertion = current(visit.identity);
        return assertion instanceof Promise ? assertion.then((awaited) => add(visit, awaited)) : add(visit, assertion);
      };
    },
  };
}
