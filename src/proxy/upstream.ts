import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Exchange } from '../http/exchange.js';
import { problem, type Reply } from '../http/reply.js';
import type { Response } from '../http/send.js';
import { pageRequestHeaders, pageSink } from './app-page.js';
import { createConnector } from './connector.js';
import { createReport, type ProxyTelemetry, UpstreamError } from './failures.js';
import { Forwarding, type Outgoing } from './forwarding.js';
import { tokensOf } from './header-names.js';
import { HeldResponse } from './held-response.js';
import { MAX_CONNECTIONS, Pool } from './pool.js';
import { type Answer, Relay, type Sink } from './relay.js';
import type { RequestHeaders } from './request-headers.js';
import { Tunnel } from './tunnel.js';
import { Upload } from './upload.js';
import type { UpstreamOptions } from './upstream-schema.js';

/** One app. `answer` is called at most once, and only while the client has been sent nothing. */
export interface Upstream {
  forward(exchange: Exchange, response: Response, answer: Answer): void;
  /** Sends the app's page at `path` with `status`, or calls `fallback` if the app does not give it. */
  showPage(exchange: Exchange, path: string, status: number, response: Response, fallback: () => void): void;
  /** For a request that `wantsTunnel`. `head` is what the client sent after it. */
  tunnel(exchange: Exchange, socket: Duplex, head: Buffer, answer: Answer): void;
  /** Whether the app accepts a connection. It is sent no request. */
  probe(): Promise<boolean>;
  /** Lets the requests under way finish. Tunnels live on. */
  close(): Promise<void>;
}

const UNKNOWN_CODING = problem(501, 'transfer_coding_unsupported', 'The only transfer coding accepted is chunked.');

/** Opens no connection. Throws a `ConfigError` if the TLS files are not usable. */
export function createUpstream(
  options: UpstreamOptions,
  requestHeaders: RequestHeaders,
  telemetry: ProxyTelemetry,
): Upstream {
  const { responseTimeout, preserveHost } = options;
  const connector = createConnector(options);
  const report = createReport(options.url, telemetry);
  const pool = new Pool(connector, responseTimeout);
  const servername = connector.host;

  function headersFor(exchange: Exchange): string[] {
    const headers = requestHeaders(exchange);
    if (!preserveHost || exchange.authority === '') headers[1] = connector.host;
    return headers;
  }

  function obstacle(exchange: Exchange): Reply | undefined {
    if (connector.isLoop(exchange)) {
      return report(exchange, new UpstreamError('upstream_loop', 'it came back. upstream is Postern itself'));
    }
    if (!pool.isFull) return undefined;
    return report(exchange, new UpstreamError('upstream_busy', `${MAX_CONNECTIONS} requests are under way`));
  }

  function send(exchange: Exchange, response: Response, outgoing: Outgoing, sink: Sink): void {
    const forwarding = new Forwarding(pool, report, exchange, outgoing, sink);
    ('stream' in response ? response.stream : response).on('close', () => forwarding.cancel());
    forwarding.send();
  }

  function forward(exchange: Exchange, response: Response, answer: Answer): void {
    if (isQueued(response)) response.once('socket', () => forward(exchange, response, answer));
    if (isQueued(response) || hasLeft(response)) return;
    const refusal = exchange.body && hasUnknownCoding(exchange) ? UNKNOWN_CODING : obstacle(exchange);
    if (refusal) {
      answer(refusal);
      return;
    }

    const headers = headersFor(exchange);
    const taken = exchange.body?.take();
    const body = taken === undefined || Buffer.isBuffer(taken) ? taken : new Upload(taken, exchange.request);
    const relay = new Relay(exchange, response, answer);
    const filter = exchange.responseFilter;
    const sink = filter
      ? new HeldResponse({ exchange, filter, relay, answer, timeout: responseTimeout, log: telemetry.log })
      : relay;
    send(
      exchange,
      response,
      { method: filter?.method ?? exchange.method, path: exchange.target, headers, body, servername },
      sink,
    );
  }

  function showPage(exchange: Exchange, path: string, status: number, response: Response, fallback: () => void): void {
    if (isQueued(response) || obstacle(exchange)) fallback();
    else if (!hasLeft(response)) {
      const headers = pageRequestHeaders(headersFor(exchange));
      const sink = pageSink(new Relay(exchange, response, fallback), path, status);
      send(exchange, response, { method: 'GET', path, headers, body: undefined, servername }, sink);
    }
  }

  function tunnel(exchange: Exchange, socket: Duplex, head: Buffer, answer: Answer): void {
    const refusal = obstacle(exchange);
    const route = { connector, responseTimeout, report };
    if (refusal) answer(refusal);
    else new Tunnel(route, exchange, socket as Socket, answer).open(headersFor(exchange), head);
  }

  function probe(): Promise<boolean> {
    return new Promise((resolve) =>
      connector.connect((error, socket) => {
        socket?.destroy();
        resolve(error === null);
      }),
    );
  }

  return { forward, showPage, tunnel, probe, close: () => pool.close() };
}

/**
 * A pipelined request has no socket until those before it are answered. It waits its turn: the app then sees them in
 * order, and one client connection holds one connection to the app.
 */
function isQueued(response: Response): boolean {
  return response.socket === null;
}

function hasLeft(response: Response): boolean {
  return 'stream' in response ? response.stream.destroyed || response.stream.closed : !response.socket?.writable;
}

/** Node.js undoes `chunked` alone, and the app would get a body in another coding without its label. */
function hasUnknownCoding(exchange: Exchange): boolean {
  const codings = exchange.header('transfer-encoding');
  return codings !== undefined && tokensOf(codings).join() !== 'chunked';
}
