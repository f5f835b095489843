import { generateKeyPairSync, type KeyObject, randomUUID } from 'node:crypto';
import type { ServerResponse } from 'node:http';
import { type JWTHeaderParameters, SignJWT } from 'jose';
import { onTestFinished, vi } from 'vitest';
import { startApp } from './app.js';

export const AUDIENCE = 'my-api';

export function bearer(token: string) {
  return { headers: { authorization: `Bearer ${token}` } };
}

export function newKey(type: 'ec' | 'rsa' | 'ed25519' = 'ec') {
  const { privateKey, publicKey } = generateKeyPairSync(
    type as 'ec',
    { namedCurve: 'P-256', modulusLength: 2048 } as never,
  );
  const kid = randomUUID();
  const alg = { ec: 'ES256', rsa: 'RS256', ed25519: 'EdDSA' }[type];
  return {
    kid,
    alg,
    privateKey,
    jwk: { ...publicKey.export({ format: 'jwk' }), kid },
    privateJwk: { ...privateKey.export({ format: 'jwk' }), kid },
    publicPem: publicKey.export({ type: 'spki', format: 'pem' }) as string,
    privatePem: privateKey.export({ type: 'pkcs8', format: 'pem' }) as string,
  };
}

export function inSeconds(seconds: number) {
  return Math.floor(Date.now() / 1000) + seconds;
}

/** A JWT for carol that is good for an hour, unless `claims` say otherwise. */
export function signJwt(key: KeyObject | Uint8Array, header: JWTHeaderParameters, claims: Record<string, unknown>) {
  return new SignJWT({ sub: 'carol', aud: AUDIENCE, exp: inSeconds(3600), ...claims })
    .setProtectedHeader(header)
    .sign(key);
}

/** Moves this process's date forward, for the running test. Timers keep their pace. */
export function skipTime(milliseconds: number) {
  if (!vi.isFakeTimers()) {
    vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true });
    onTestFinished(() => void vi.useRealTimers());
  }
  vi.setSystemTime(Date.now() + milliseconds);
}

/** An issuer that signs and answers whatever a test wants, as no real one would. */
export async function startIssuer() {
  const state = {
    keys: [newKey()],
    /** What introspection says, by token. */
    opaque: new Map<string, object>(),
    metadata: {},
    /** Answers in the issuer's place. */
    fault: undefined as ((response: ServerResponse) => void) | undefined,
  };
  const { url, requests } = await startApp((request, response, body) => {
    if (state.fault) return state.fault(response);
    const answer = {
      '/.well-known/openid-configuration': { issuer: url, jwks_uri: `${url}/jwks`, ...state.metadata },
      '/jwks': { keys: state.keys.map(({ jwk }) => jwk) },
      '/introspect': state.opaque.get(new URLSearchParams(String(body)).get('token') ?? '') ?? { active: false },
    }[request.url as string];
    response.writeHead(answer ? 200 : 404, { 'content-type': 'application/json' }).end(JSON.stringify(answer));
  });
  return Object.assign(state, {
    url,
    requests,
    jwt: { issuer: url, audience: AUDIENCE },
    introspection: { url: `${url}/introspect`, clientId: 'postern', clientSecret: 'a:b c' },
    calls: (path: string) => requests.filter((request) => request.url === path).length,
    sign: (claims = {}, header = {}, { privateKey, alg, kid } = state.keys[0] as ReturnType<typeof newKey>) =>
      signJwt(privateKey, { alg, kid, ...header }, { iss: url, ...claims }),
  });
}
