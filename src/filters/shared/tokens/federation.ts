import { digest } from '../../../http/keyring.js';
import type { SessionOptions } from '../../../sessions/schema.js';
import type { Chain } from '../chain.js';

/** A chain, for the filters whose users come from outside. They must know what the rest of the file lets in. */
export interface FederatedChain extends Chain {
  readonly federation: Federation;
  readonly sessionOptions: SessionOptions;
}

/** A setting through which an outside party names users. */
export interface Voucher {
  readonly issuer: string;
  readonly nameClaim: string;
  readonly namePrefix?: string | undefined;
  /** Of a single sign-on provider. */
  readonly login?: { readonly id: string; readonly clientId: string } | undefined;
}

/** The name that rules and the app see for one that the issuer gave; nothing if that would be somebody else's. */
export type Namer = (claimed: string) => string | undefined;

export interface LocalUsers {
  /** Whether configured users can sign in anywhere. */
  readonly exist: boolean;
  /** The name of the user with the generated password, if there is one. */
  readonly generated?: string | undefined;
}

/**
 * Keeps apart the names of everyone who vouches for users. Rules and apps know a user by name alone, so wherever
 * there is more than one source of names, those from outside get a prefix, which no other source may use.
 */
export class Federation {
  readonly #vouchers: readonly Voucher[];
  readonly #generated: string | undefined;
  /** By `spaceOf`. */
  readonly #defaults = new Map<string, string>();
  /** All in use, in lower case. */
  readonly prefixes: readonly string[];

  constructor(vouchers: readonly Voucher[], local: LocalUsers) {
    this.#vouchers = vouchers;
    this.#generated = local.generated;
    const spaces = [...new Set(vouchers.map(spaceOf))];
    for (const space of spaces) {
      const own = vouchers.filter((voucher) => spaceOf(voucher) === space);
      const others = vouchers.filter((voucher) => spaceOf(voucher) !== space);
      const stated = own.find(({ namePrefix }) => namePrefix !== undefined)?.namePrefix;
      this.#defaults.set(space, stated ?? (local.exist || others.length > 0 ? freePrefix(own, others) : ''));
    }
    this.prefixes = [...new Set(vouchers.map((voucher) => this.#prefixOf(voucher).toLowerCase()))].filter(Boolean);
  }

  /** For the log: a prefix that the file does not state would otherwise first show in the app. */
  describe(): string[] {
    const lines = this.#vouchers.flatMap((voucher) => {
      const prefix = this.#prefixOf(voucher);
      return prefix ? `Users from ${voucher.issuer} are named ${prefix}<${voucher.nameClaim}>. See namePrefix` : [];
    });
    return [...new Set(lines)];
  }

  #prefixOf(voucher: Voucher): string {
    return voucher.namePrefix ?? (this.#defaults.get(spaceOf(voucher)) as string);
  }

  namer(voucher: Voucher): Namer {
    const prefix = this.#prefixOf(voucher);
    if (prefix !== '') return (claimed) => prefix + claimed;
    const generated = voucher.namePrefix === undefined ? this.#generated : undefined;
    return (claimed) => (this.isPrefixed(claimed) || claimed.toLowerCase() === generated ? undefined : claimed);
  }

  /** Whether a name looks like one from a source with a prefix. Many apps ignore letter case. */
  isPrefixed(name: string): boolean {
    return name.includes(':') && this.prefixes.some((prefix) => name.toLowerCase().startsWith(prefix));
  }

  /** The audiences of the ID tokens that this issuer makes for Postern. */
  loginClients(issuer: string): string[] {
    return this.#vouchers.flatMap((voucher) => (voucher.issuer === issuer && voucher.login?.clientId) || []);
  }
}

/** One issuer's users are the same people in a browser and with a token, if the same claim names them. */
function spaceOf({ issuer, nameClaim }: Voucher): string {
  return JSON.stringify([issuer, nameClaim]);
}

/** The most readable prefix that no other source has or might take. */
function freePrefix(own: readonly Voucher[], others: readonly Voucher[]): string {
  const first = own.find(({ login }) => login) ?? (own[0] as Voucher);
  const taken = others.flatMap((other) => [other.namePrefix, ...candidates(other)]).map((text) => text?.toLowerCase());
  const free = candidates(first).find((prefix) => !taken.includes(prefix.toLowerCase()));
  return free ?? `${slug(first.issuer)}-${digest(spaceOf(first)).slice(0, 8)}:`;
}

function candidates({ issuer, nameClaim, login }: Voucher): string[] {
  const labels = [...(login ? [login.id] : []), slug(issuer), `${slug(issuer)}-${slug(nameClaim)}`];
  return labels.map((label) => `${label}:`);
}

function slug(text: string): string {
  return text.replace(/^https?:\/\/|\/$/gi, '').replace(/[^\w.-]+/g, '-');
}
