import { compileHost, parseHostPattern } from './patterns/host-pattern.js';
import { parsedText, TextError } from './text-error.js';

const ANY_ORIGIN = '*';
const DEFAULT_PORTS = new Map([
  ['http', '80'],
  ['https', '443'],
]);

const PATTERN = /^([a-z][a-z\d+.-]*):\/\/(\[[^\]]*\]|[^/:]*[^/:.])(?::(\d{1,5}|\*))?\/?$/;
const ORIGIN = /^([a-z][a-z\d+.-]*):\/\/(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?$/;

interface Origin {
  readonly scheme: string;
  readonly host: string;
  readonly port: string | undefined;
}

/** `https://app.example.com`, with `*` or `?` in the host and `*` for the port; or `*` alone. */
export const originPatternSchema = parsedText(compileOrigin);

/** The opaque origin `null`, which any page can produce, matches no pattern. */
export function compileOrigins(patterns: readonly string[]): (origin: string) => boolean {
  const tests = patterns.map(compileOrigin);
  return (text) => {
    const origin = split(ORIGIN, text);
    return origin !== undefined && tests.some((test) => test(origin));
  };
}

function compileOrigin(text: string): (origin: Origin) => boolean {
  if (text === ANY_ORIGIN) return () => true;
  const pattern = split(PATTERN, text);
  if (pattern === undefined) {
    throw new TextError('is not an origin. Write a scheme and a host, like https://*.example.com, with no path');
  }
  const matchesHost = compileHost(parseHostPattern(pattern.host));
  return ({ scheme, host, port }) =>
    scheme === pattern.scheme && (pattern.port === '*' || port === pattern.port) && matchesHost(host);
}

function split(form: RegExp, text: string): Origin | undefined {
  const [, scheme, host, port] = form.exec(text.toLowerCase()) ?? [];
  if (scheme === undefined || host === undefined) return undefined;
  return { scheme, host, port: port ?? DEFAULT_PORTS.get(scheme) };
}
