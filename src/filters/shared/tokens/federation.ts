import type { Principal } from '../../../http/identity.js';
import { andThen, type Maybe } from '../../../http/maybe.js';

/** The settings through which an outside party names users. */
export interface Voucher {
  readonly issuer?: string | undefined;
  /** Of an introspection endpoint, which need not name its issuer. */
  readonly url?: string;
  readonly nameClaim: string;
  readonly namePrefix?: string | undefined;
  /** Of a single sign-on provider. */
  readonly login?: { readonly id: string; readonly clientId: string };
}

/** From a user under the issuer's name for them, to the one that rules and the app see: the same object each time. */
export type Namer = (claimed: Principal) => Maybe<Principal>;

/**
 * Everyone who vouches for users, in all chains: rules and the app know a user by name alone. A name stays as its
 * issuer spells it, unless the file states a prefix, or a provider's user would otherwise pass for a local one.
 */
export class Federation {
  readonly #vouchers: readonly Voucher[];
  readonly #isLocal: (name: string) => Maybe<boolean>;
  /** All that a name may get, in lower case. */
  readonly prefixes: readonly string[];

  constructor(vouchers: readonly Voucher[], isLocal: (name: string) => Maybe<boolean>) {
    this.#vouchers = vouchers;
    this.#isLocal = isLocal;
    const prefixes = vouchers.map((voucher) => this.statedPrefix(voucher) ?? this.providerPrefix(voucher) ?? '');
    this.prefixes = [...new Set(prefixes.map((prefix) => prefix.toLowerCase()))].filter(Boolean);
  }

  namer(voucher: Voucher): Namer {
    const stated = this.statedPrefix(voucher);
    const prefix = stated ?? this.providerPrefix(voucher);
    if (!prefix) return (claimed) => claimed;
    const renamed = new WeakMap<Principal, Principal>();
    const rename = (claimed: Principal): Principal => {
      if (!renamed.has(claimed)) renamed.set(claimed, { ...claimed, name: prefix + claimed.name });
      return renamed.get(claimed) as Principal;
    };
    if (stated) return rename;
    return (claimed) => andThen(this.#isLocal(claimed.name), (taken) => (taken ? rename(claimed) : claimed));
  }

  /** Whether an issuer's name, left plain, would look like one with a prefix. Nobody may have such a name. */
  isReserved(voucher: Voucher, claimed: string): boolean {
    return !this.statedPrefix(voucher) && this.isPrefixed(claimed);
  }

  /** Many apps ignore letter case. */
  isPrefixed(name: string): boolean {
    return name.includes(':') && this.prefixes.some((prefix) => name.toLowerCase().startsWith(prefix));
  }

  /** The audiences of the ID tokens that this issuer makes for Postern. */
  loginClients(issuer: string): string[] {
    return this.#vouchers.flatMap((voucher) => (voucher.issuer === issuer && voucher.login?.clientId) || []);
  }

  statedPrefix(voucher: Voucher): string | undefined {
    const stating = (other: Voucher): boolean => other.namePrefix !== undefined && this.samePeople(voucher, other);
    return voucher.namePrefix ?? this.#vouchers.find(stating)?.namePrefix;
  }

  /** For namesakes of local users. Nothing for an issuer at which nobody signs in. */
  providerPrefix(voucher: Voucher): string | undefined {
    const login = this.#vouchers.find((other) => other.login && other.issuer === this.issuerOf(voucher))?.login;
    return login && `${login.id}:`;
  }

  /** One issuer's users are the same people in a browser and with a token, if the same claim names them. */
  samePeople(one: Voucher, other: Voucher): boolean {
    return one.nameClaim === other.nameClaim && this.issuerOf(one) === this.issuerOf(other);
  }

  /** An endpoint below an issuer's URL is that issuer's. The query is left out, as it may hold a key. */
  issuerOf({ issuer, url = '' }: Voucher): string {
    const above = (other: Voucher): boolean => !!other.issuer && url.startsWith(other.issuer.replace(/\/?$/, '/'));
    return issuer ?? this.#vouchers.find(above)?.issuer ?? url.replace(/\?.*/, '');
  }
}
