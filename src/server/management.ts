import { createServer, type IncomingMessage, type Server } from 'node:http';
import { createExporter } from '../telemetry/exporter.js';
import type { Telemetry } from '../telemetry/telemetry.js';

const MAX_CONNECTIONS = 256;
const REQUEST_TIMEOUT = 10_000;
const TEXT = 'text/plain; charset=utf-8';

interface Answer {
  readonly status: number;
  readonly body: string;
  readonly type?: string;
}

/** Serves `/healthz`, `/readyz` and `/metrics`. `unready` gives the reasons not to send traffic here. */
export function createManagementServer(unready: () => Promise<string[]>, { log, metrics }: Telemetry): Server {
  const exporter = createExporter(metrics);
  const endpoints = new Map<string, () => Promise<Answer>>([
    ['/healthz', async () => ({ status: 200, body: 'ok\n' })],
    ['/readyz', async () => readiness(await unready())],
    ['/metrics', async () => ({ status: 200, body: await exporter.scrape(), type: exporter.contentType })],
  ]);

  async function answer({ method, url = '' }: IncomingMessage): Promise<Answer> {
    const endpoint = endpoints.get(url.split('?', 1)[0] as string);
    if (!endpoint) return { status: 404, body: `This port serves ${[...endpoints.keys()].join(', ')}.\n` };
    if (method !== 'GET' && method !== 'HEAD') return { status: 405, body: 'Use GET.\n' };
    try {
      return await endpoint();
    } catch (err) {
      log.error({ err }, 'The management port failed to answer');
      return { status: 500, body: 'Something went wrong. The log says what.\n' };
    }
  }

  const timeouts = { headersTimeout: REQUEST_TIMEOUT, requestTimeout: REQUEST_TIMEOUT };
  const server = createServer({ ...timeouts, connectionsCheckingInterval: 1000 }, async (request, response) => {
    const { status, body, type = TEXT } = await answer(request);
    response.writeHead(status, { 'Content-Type': type, 'Cache-Control': 'no-store', Allow: 'GET, HEAD' }).end(body);
  });
  server.maxConnections = MAX_CONNECTIONS;
  return server;
}

function readiness(reasons: readonly string[]): Answer {
  return reasons.length === 0 ? { status: 200, body: 'ready\n' } : { status: 503, body: `${reasons.join('\n')}\n` };
}
