import { inspectPath } from '../../http/firewall.js';
import type { Chain } from './chain.js';
import type { Visit } from './visit.js';

// Where a visitor was going is kept in one cookie, so that it costs the server nothing. The login form repeats it in
// a hidden field, so that each tab returns to its own page.
const COOKIE = 'postern_return';
export const RETURN_FIELD = 'continue';
const LIFETIME = 3_600_000;
/** Longer addresses would not fit a cookie, and lead to `successUrl`. */
const MAX_LENGTH = 2800;

export function saveReturnAddress(visit: Visit, { services }: Chain, target: string): void {
  const address = onThisSite(visit, target);
  if (address === undefined) services.cookies.clear(visit, COOKIE);
  else services.cookies.set(visit, COOKIE, Buffer.from(address).toString('base64url'), { lifetime: LIFETIME });
}

/** The request target that the login interrupted: the one `given` in a field or a parameter, or else the cookie's. */
export function returnAddress(visit: Visit, given?: string | null): string | undefined {
  return (
    onThisSite(visit, given ?? '') ?? onThisSite(visit, Buffer.from(visit.cookie(COOKIE) ?? '', 'base64url').toString())
  );
}

export function forgetReturnAddress(visit: Visit, { services }: Chain): void {
  services.cookies.clear(visit, COOKIE);
}

/** The `Location` for a return address. This request shows whether the proxy in front takes the prefix off. */
export function returnLocation(visit: Visit, address: string): string {
  const { prefix } = visit.site;
  const prefixArrives = visit.ownPath !== visit.path;
  return prefixArrives && `${address.split('?', 1)[0]}/`.startsWith(`${prefix}/`) ? address : prefix + address;
}

/** `target` in ASCII, if it is a path that no browser takes for another host and that the firewall would let in. */
function onThisSite(visit: Visit, target: string): string | undefined {
  const ascii = target.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
  if (ascii.length > MAX_LENGTH || !/^\/(?![/\\])[!-~]*$/.test(ascii)) return undefined;
  try {
    inspectPath(ascii.split(/[?#]/, 1)[0] as string, visit.site.allow);
    return ascii;
  } catch {
    return undefined;
  }
}
