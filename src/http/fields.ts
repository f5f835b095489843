import type { Exchange } from './exchange.js';
import { isJsonType, mediaType } from './negotiation.js';
import { problem, Refusal } from './reply.js';

const URLENCODED = 'application/x-www-form-urlencoded';
const MULTIPART = 'multipart/form-data';
const MAX_PARTS = 1000;

export function hasForm(exchange: Exchange): boolean {
  const type = mediaType(exchange.header('content-type'));
  return exchange.body !== undefined && (type === URLENCODED || type === MULTIPART);
}

/** The text fields of a form, or the top-level text, numbers and booleans of a JSON object. Empty for other bodies. */
export async function readFields(exchange: Exchange, limit: number): Promise<URLSearchParams> {
  const bytes = await exchange.body?.read(limit);
  if (bytes && hasForm(exchange)) return parseForm(exchange, bytes);
  const fields = new URLSearchParams();
  if (!bytes || !isJsonType(exchange.header('content-type'))) return fields;
  for (const [name, value] of Object.entries(parseJson(bytes) ?? {})) {
    if (typeof value !== 'object') fields.append(name, String(value));
  }
  return fields;
}

export function parseJson(bytes: Buffer): unknown {
  try {
    return JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    throw new Refusal(problem(400, 'invalid_json', 'The request body is not valid JSON.'));
  }
}

/** The text fields in `bytes`, which may be only the start of the request's form. */
export async function parseForm(exchange: Exchange, bytes: Buffer): Promise<URLSearchParams> {
  const contentType = exchange.header('content-type') ?? '';
  if (mediaType(contentType) === URLENCODED) return new URLSearchParams(bytes.toString());

  const { Busboy } = await import('@fastify/busboy');
  const fields = new URLSearchParams();
  // A form that is cut short or malformed yields the fields before that point.
  await new Promise((done) => {
    new Busboy({ headers: { 'content-type': contentType }, limits: { parts: MAX_PARTS } })
      .on('field', (name, value) => fields.append(name, value))
      .on('file', (_name, file) => file.on('error', done).resume())
      .on('error', done)
      .on('finish', () => done(undefined))
      .end(bytes, () => done(undefined));
    // The parser works on what it was given within this turn, and may wait for ever for the rest.
    setImmediate(done);
  }).catch(() => undefined);
  return fields;
}
