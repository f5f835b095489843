import { once } from 'node:events';
import { type IncomingMessage, type OutgoingHttpHeaders, request } from 'node:http';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';

export interface Options {
  method?: string;
  headers?: OutgoingHttpHeaders;
  body?: string | Buffer;
  form?: Record<string, string>;
  json?: unknown;
}

export const NAVIGATION = { accept: 'text/html,application/xhtml+xml,*/*;q=0.8' };

export function basic(name: string, password: string) {
  return { authorization: `Basic ${Buffer.from(`${name}:${password}`).toString('base64')}` };
}

/** One request on a connection of its own. `path` goes out as it is written, and redirects are not followed. */
export async function send(origin: string, path: string, { method, headers, body, form, json }: Options = {}) {
  const payload = form ? new URLSearchParams(form).toString() : json === undefined ? body : JSON.stringify(json);
  const type = form ? 'application/x-www-form-urlencoded' : json === undefined ? undefined : 'application/json';
  const outgoing = request(origin, {
    path,
    method: method ?? (payload === undefined ? 'GET' : 'POST'),
    headers: { ...(type && { 'content-type': type }), ...headers },
    agent: false,
  });
  const [response] = (await once(outgoing.end(payload), 'response')) as [IncomingMessage];
  const bytes = await buffer(response);
  return {
    status: response.statusCode as number,
    headers: response.headers,
    rawHeaders: response.rawHeaders,
    bytes,
    text: bytes.toString(),
    json: () => JSON.parse(bytes.toString()),
  };
}

/** Writes these bytes, and returns all that comes back until the server closes the connection. */
export async function sendRaw(origin: string, bytes: string) {
  const socket = connect(Number(new URL(origin).port), '127.0.0.1');
  socket.write(bytes, 'latin1');
  return (await buffer(socket)).toString('latin1');
}

/** A client that keeps cookies, as a browser does. */
export class Visitor {
  readonly cookies = new Map<string, string>();

  constructor(public origin: string) {}

  get cookieHeader() {
    return [...this.cookies].map(([name, value]) => `${name}=${value}`).join('; ');
  }

  async send(path: string, options: Options = {}) {
    const cookie = this.cookies.size > 0 && { cookie: this.cookieHeader };
    const response = await send(this.origin, path, { ...options, headers: { ...cookie, ...options.headers } });
    for (const line of response.headers['set-cookie'] ?? []) {
      const [, name = '', value = ''] = /^([^=]+)=([^;]*)/.exec(line) ?? [];
      if (/max-age=0\b/i.test(line)) this.cookies.delete(name);
      else this.cookies.set(name, value);
    }
    return response;
  }

  /** Sends what a browser sends when a person opens a page or submits a form. */
  open(path: string, options: Options = {}) {
    return this.send(path, { ...options, headers: { ...NAVIGATION, ...options.headers } });
  }

  signIn(username: string, password: string, fields: Record<string, string> = {}) {
    return this.open('/login', { form: { username, password, ...fields } });
  }
}
