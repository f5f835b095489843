import type { z } from 'zod';
import { compileProxyTrust, type ProxyTrust } from './client.js';
import type { firewallSchema } from './firewall.js';

/** What the file says of how requests arrive. */
export interface Site {
  readonly allow: z.output<typeof firewallSchema>['allow'];
  readonly trusts: ProxyTrust;
  readonly publicUrl: URL | undefined;
  /** The path of `publicUrl` without a final slash; empty if it has none. */
  readonly prefix: string;
}

export interface SiteOptions {
  readonly allow?: Site['allow'];
  readonly trustedProxies?: readonly string[];
  readonly publicUrl?: string | undefined;
}

export function compileSite({ allow = [], trustedProxies = [], publicUrl }: SiteOptions): Site {
  const url = publicUrl === undefined ? undefined : new URL(publicUrl);
  return {
    allow,
    trusts: compileProxyTrust(trustedProxies),
    publicUrl: url,
    prefix: url?.pathname.replace(/\/+$/, '') ?? '',
  };
}
