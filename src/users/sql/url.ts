import { isIP } from 'node:net';
import { z } from 'zod';

export type Engine = 'postgres' | 'mysql' | 'sqlite';

const ENGINES = new Map<string, Engine>([
  ['postgres', 'postgres'],
  ['postgresql', 'postgres'],
  ['mysql', 'mysql'],
  ['mariadb', 'mysql'],
  ['sqlite', 'sqlite'],
]);
const MYSQL_PARAMETERS = ['socket', 'sslmode', 'sslrootcert', 'sslcert', 'sslkey', 'allowPublicKeyRetrieval'];
/** The parameters that choose which data a URL leads to. */
const PLACE_PARAMETERS = ['host', 'port', 'socket', 'options'];
const FORMS = 'Write postgres://user:password@host/database, mysql://user:password@host/database or sqlite:path';

export const databaseUrlSchema = z
  .string()
  .superRefine((url, context) => {
    const message = urlProblem(url);
    if (message) context.addIssue({ code: 'custom', message });
  })
  .meta({ format: 'database-url' })
  .describe('The database: `postgres://user:password@host/database`, `mysql://...` or `sqlite:path`.');

export function engineOf(url: string): Engine | undefined {
  return ENGINES.get(url.slice(0, Math.max(0, url.indexOf(':'))));
}

export function sqlitePath(url: string): string {
  return url.replace(/^sqlite:(\/\/(?=\/))?/, '');
}

/** For a MySQL URL, whose TLS parameters are spelled as PostgreSQL's are. */
export function wantsTls(parameters: URLSearchParams): boolean {
  return [...parameters.keys()].some((name) => name.startsWith('ssl')) && parameters.get('sslmode') !== 'disable';
}

/** Names the database without the credentials, so it is fit for a log and outlives a change of them. */
export function placeOf(url: string): string {
  const engine = engineOf(url);
  if (engine === 'sqlite') return `sqlite:${sqlitePath(url)}`;
  const { host, pathname, searchParams } = new URL(url);
  const parameters = new URLSearchParams([...searchParams].filter(([name]) => PLACE_PARAMETERS.includes(name)));
  return `${engine}://${host}${pathname}${parameters.size > 0 ? `?${parameters}` : ''}`;
}

/** No message quotes the URL, which holds a password. */
function urlProblem(url: string): string | undefined {
  const engine = engineOf(url);
  if (!engine) return `is ${url.startsWith('jdbc:') ? 'a JDBC URL' : 'not a database URL'}. ${FORMS}`;
  if (engine === 'sqlite') {
    return /^$|^\/\/|:memory:$/.test(sqlitePath(url)) ? 'must name a file, like sqlite:users.db' : undefined;
  }
  if (!url.includes('://')) return `is not a database URL. ${FORMS}`;
  if (!isWellFormed(url)) {
    return 'is not a valid URL. In a password, write / as %2F, ? as %3F, # as %23, @ as %40 and % as %25';
  }
  return engine === 'mysql' ? mysqlProblem(new URL(url)) : undefined;
}

/** A bare `/`, `?` or `#` in a password can leave a URL valid, with the password's rest where it would be logged. */
function isWellFormed(url: string): boolean {
  try {
    const { username, password, pathname, search, hash } = new URL(url);
    decodeURIComponent(username + password + pathname);
    return hash === '' && !pathname.includes('@') && !(search.includes('@') && pathname === '');
  } catch {
    return false;
  }
}

function mysqlProblem({ hostname, pathname, searchParams }: URL): string | undefined {
  if (pathname.length < 2) return `names no database. ${FORMS}`;
  if ([...searchParams.keys()].some((name) => !MYSQL_PARAMETERS.includes(name))) {
    return `has an unknown parameter. A MySQL URL takes ${MYSQL_PARAMETERS.join(', ')}`;
  }
  if (!['disable', 'require', 'verify-full'].includes(searchParams.get('sslmode') ?? 'disable')) {
    return 'has an unknown sslmode. Write verify-full or disable';
  }
  // Given an address, the driver would check the certificate against the name "localhost".
  if (wantsTls(searchParams) && (isIP(hostname) || hostname.startsWith('['))) {
    return "needs the host name in the server's certificate, not an address, to use TLS";
  }
  return undefined;
}
