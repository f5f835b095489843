import { Agent, type ClientRequest, type IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { ProxyServer } from 'http-proxy-3';
import type { Exchange } from '../http/exchange.js';
import { problem } from '../http/reply.js';
import { finishHeaders } from '../http/response-headers.js';
import type { Connector } from './connector.js';
import { type Report, UpstreamError } from './failures.js';
import { tokensOf } from './header-names.js';
import { type Answer, Relay } from './relay.js';
import { headerRecord, readHead } from './response-head.js';
import { noteSpent } from './spent-buffers.js';
import { offeredProtocols } from './upgrades.js';

/** How long one end gets to take its last bytes once the other has gone. */
const LINGER = 30_000;

/** http-proxy-3 tunnels only what looks like this. The real method, target and headers are put in its place. */
const WEBSOCKET = { method: 'GET', url: '/', headers: { upgrade: 'websocket' } } as IncomingMessage;

export interface TunnelRoute {
  readonly connector: Connector;
  readonly responseTimeout: number;
  readonly report: Report;
}

/** An upgrade request: the handshake with the app, then the tunnel or the app's refusal. */
export class Tunnel {
  readonly #route: TunnelRoute;
  readonly #exchange: Exchange;
  readonly #client: Socket;
  readonly #answer: Answer;
  readonly #offered: string[];
  #request: ClientRequest | undefined;
  #app: Socket | undefined;
  #timer: NodeJS.Timeout | undefined;
  #waiting = true;
  #joined = false;

  constructor(route: TunnelRoute, exchange: Exchange, client: Socket, answer: Answer) {
    this.#route = route;
    this.#exchange = exchange;
    this.#client = client;
    this.#answer = answer;
    this.#offered = offeredProtocols(exchange.header('upgrade'));
  }

  /** `early` is what the client sent after its request. It and all that follows stay unread until the app's 101. */
  open(headers: readonly string[], early: Buffer): void {
    const client = this.#client;
    if (client.destroyed || client.readableEnded) {
      client.destroy();
      return;
    }
    if (this.#exchange.responseFilter) {
      const detail = 'A rule checks the responses at this address, and it cannot check a tunnel.';
      this.#answer(problem(403, 'upgrade_refused', detail));
      return;
    }
    const unwatch = this.#exchange.watchSession?.(() => this.#cut());
    client.on('error', () => client.destroy());
    client.once('end', () => this.#waiting && this.#cut());
    client.once('close', () => {
      unwatch?.();
      this.#stopWaiting();
      if (this.#app && this.#joined) closeSoon(this.#app);
      else this.#app?.destroy();
    });
    import('http-proxy-3')
      .then(({ ProxyServer }) => this.#waiting && this.#ask(new ProxyServer(), headers, early))
      .catch((error: Error) => this.#fail(error));
  }

  #ask(proxy: ProxyServer, headers: readonly string[], early: Buffer): void {
    // Failures are handled on the request and the sockets. The library throws those that nobody listens for.
    proxy.on('error', () => {});
    proxy.on('open', (app) => {
      for (const socket of [app, this.#client]) socket.on('data', noteSpent);
    });
    proxy.on('proxyReqWs', (request) => {
      this.#request = request;
      // Ahead of the library's listener, which sends the 101 and joins the sockets.
      request.on('upgrade', (response, app) => this.#accept(response, app));
      request.path = this.#exchange.target;
      for (const name of request.getHeaderNames()) request.removeHeader(name);
      const lines = [...headers, 'Connection', 'Upgrade', 'Upgrade', this.#offered.join(', ')];
      for (let index = 0; index < lines.length; index += 2) {
        request.appendHeader(lines[index] as string, lines[index + 1] as string);
      }
    });
    // The target is a placeholder: the agent connects.
    const options = { target: 'http://app', method: this.#exchange.method, agent: this.#agent() };
    proxy.ws(WEBSOCKET, this.#client, early, options);

    // The library would relay a refusal without back-pressure, hang if it is cut short, and answer no failure.
    this.#request?.removeAllListeners('response').on('response', (response) => this.#relayRefusal(response));
    this.#request?.removeAllListeners('error').on('error', (error) => this.#fail(error));
  }

  #agent(): Agent {
    const { connector, responseTimeout } = this.#route;
    const createConnection = (_: unknown, done: (error: Error | null, socket: Socket | null) => void): void =>
      connector.connect((error, app) => {
        this.#app = app ?? undefined;
        if (!this.#waiting) app?.destroy();
        else if (app) {
          const message = 'it did not answer an upgrade within responseTimeout';
          this.#timer = setTimeout(() => this.#fail(new UpstreamError('upstream_timeout', message)), responseTimeout);
        }
        done(error, app);
      });
    return Object.assign(new Agent(), { createConnection });
  }

  #accept(response: IncomingMessage, app: Socket): void {
    const exchange = this.#exchange;
    const offered = tokensOf(this.#offered.join());
    const upgrade = response.headers.upgrade ?? '';
    this.#stopWaiting();
    try {
      if (!tokensOf(upgrade).every((protocol) => offered.includes(protocol))) {
        throw new UpstreamError('upstream_invalid_response', 'it switched to a protocol that was not offered');
      }
      const { headers } = readHead(101, '', response.rawHeaders);
      const own = ['Connection', 'Upgrade', 'Upgrade', upgrade, ...headers];
      response.headers = headerRecord(finishHeaders(exchange, 101, own));
      // The library writes the head as text, and each character of it is one of the app's bytes.
      this.#client.setDefaultEncoding('latin1');
      this.#joined = true;
      app.once('close', () => closeSoon(this.#client));
    } catch (error) {
      this.#route.report(exchange, error as Error);
      this.#cut();
    }
  }

  /** Any answer but a 101 is an ordinary response, after which both connections close. */
  #relayRefusal(refusal: IncomingMessage): void {
    const exchange = this.#exchange;
    const client = this.#client;
    const { statusCode = 0, statusMessage = '', rawHeaders } = refusal;
    const response = new ServerResponse(exchange.request as IncomingMessage);
    const relay = new Relay(exchange, response, this.#answer);
    const abort = (error: Error): void => {
      if (!client.destroyed) relay.fail(this.#route.report(exchange, error));
    };
    response.shouldKeepAlive = false;
    try {
      if (statusCode < 200) throw new UpstreamError('upstream_invalid_response', 'its 101 names no protocol');
      relay.start(readHead(statusCode, statusMessage, rawHeaders), { resume: () => refusal.resume(), abort });
    } catch (error) {
      this.#fail(error as Error);
      return;
    }
    this.#stopWaiting();
    response.on('finish', () => closeSoon(client)).assignSocket(client);
    client.on('drain', () => response.emit('drain')).resume();
    refusal.on('data', (chunk) => relay.write(chunk) || refusal.pause()).on('error', abort);
    refusal.on('end', () => {
      relay.end([]);
      this.#app?.destroy();
    });
  }

  #fail(error: Error): void {
    if (!this.#waiting) return;
    this.#stopWaiting();
    this.#app?.destroy();
    this.#answer(this.#route.report(this.#exchange, error));
  }

  #cut(): void {
    this.#stopWaiting();
    this.#client.destroy();
    this.#app?.destroy();
  }

  #stopWaiting(): void {
    this.#waiting = false;
    clearTimeout(this.#timer);
  }
}

/** Reads on meanwhile: to close with bytes unread is to reset, and the peer may then lose what it was sent. */
function closeSoon(socket: Socket): void {
  if (socket.destroyed) return;
  const timer = setTimeout(() => socket.destroy(), LINGER).unref();
  socket.once('close', () => clearTimeout(timer));
  socket.unpipe().end().resume();
}
