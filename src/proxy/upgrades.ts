import type { IncomingMessage } from 'node:http';

/** After a switch to one of these the client would send the app more HTTP requests, which no rule would see. */
const CARRIES_HTTP = /^(?:h2c?|h3|http|tls)(?:$|[/-])/i;
const PROTOCOL = /^[\w!#$%&'*+.^`|~-]+(?:\/[\w!#$%&'*+.^`|~-]+)?$/;

/** The protocols in an `Upgrade` header that the app may switch to. */
export function offeredProtocols(upgrade: string | undefined): string[] {
  const protocols = (upgrade ?? '').split(',').map((protocol) => protocol.trim());
  return protocols.filter((protocol) => PROTOCOL.test(protocol) && !CARRIES_HTTP.test(protocol));
}

/**
 * Whether a request that offers an upgrade is to be tunnelled. If not, the offer is dropped and the request is served
 * like any other, as RFC 9110 allows. That is so for one with a body: it could not be told from the tunnel's bytes.
 */
export function wantsTunnel({ httpVersion, method, headers }: IncomingMessage): boolean {
  const hasBody = headers['transfer-encoding'] !== undefined || Number(headers['content-length'] ?? 0) !== 0;
  return httpVersion === '1.1' && method !== 'CONNECT' && !hasBody && offeredProtocols(headers.upgrade).length > 0;
}
