/** A user as a source, a token or a provider describes them. Never changed once made: caches key on the object. */
export interface Principal {
  readonly name: string;
  /** Who vouches for the name. The same name from two sources is two users. */
  readonly source: string;
  /** As granted. Roles carry the prefix `ROLE_`. */
  readonly authorities: readonly string[];
  readonly email?: string | undefined;
  readonly attributes?: Readonly<Record<string, unknown>> | undefined;
}

/** Who a request comes from, as rules and the app see it. One object serves all of a user's requests. */
export interface Identity {
  readonly name: string;
  readonly source: string;
  /** After the hierarchy, without `ROLE_`, sorted. */
  readonly roles: readonly string[];
  /** The other authorities, with those that `rolePermissions` grants, sorted. */
  readonly authorities: readonly string[];
  readonly email: string | undefined;
  readonly attributes: Readonly<Record<string, unknown>>;
  /** `form`, `basic`, `remember-me`, `bearer`, `oidc`, or a custom filter's name. */
  readonly method: string;
}

export const ROLE_PREFIX = 'ROLE_';

/** The authority that stands for a role: `ADMIN` and `ROLE_ADMIN` mean the same. */
export function roleAuthority(role: string): string {
  return role.startsWith(ROLE_PREFIX) ? role : ROLE_PREFIX + role;
}
