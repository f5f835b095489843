import type { LdapConnection, LdapEntry } from './ldap-connection.js';
import { valuesOf } from './ldap-entry.js';
import type { LdapSourceOptions } from './ldap-schema.js';
import { fillFilter, isWithin, parseDn } from './ldap-syntax.js';

/** Levels of groups that are followed, as in Spring Security. */
export const MAX_GROUP_DEPTH = 10;
/** Groups of one user. More is an error, because a rule may deny by a role that a cut list would lack. */
export const MAX_GROUPS = 2000;
/** Questions under way on one connection. OpenLDAP hangs up on an anonymous client that has over 100 waiting. */
const BATCH = 50;

interface Group {
  readonly dn: string;
  /** Absent if the group gives no role, though groups that hold it may. */
  readonly name: string | undefined;
}

export function usesMemberOf({ memberOf, domain }: LdapSourceOptions): boolean {
  return memberOf ?? domain !== undefined;
}

/** The authorities that a user's groups give, sorted. */
export async function authoritiesOf(
  connection: LdapConnection,
  user: LdapEntry,
  userName: string,
  options: LdapSourceOptions,
): Promise<string[]> {
  const { groupSearchBase: base, groupRoleAttribute } = options;

  async function holdersOf(dn: string): Promise<Group[]> {
    if (usesMemberOf(options)) {
      const entry = dn === user.dn ? user : await connection.read(dn, ['memberOf']);
      return entry ? listedGroups(entry, base) : [];
    }
    if (base === undefined) return [];
    const entries = await connection.search(base, {
      scope: options.groupSearchSubtree ? 'sub' : 'one',
      // {1} stays the user's name at every level: a group's name there would bring the groups of a user so named.
      filter: fillFilter(options.groupSearchFilter, dn, userName),
      attributes: [groupRoleAttribute],
    });
    return entries.map((entry) => ({ dn: entry.dn, name: valuesOf(entry, groupRoleAttribute)[0] }));
  }

  const groups = await climb(user.dn, options.nestedGroups ? MAX_GROUP_DEPTH : 1, holdersOf);
  const names = groups.flatMap(({ name }) => (name ? [options.upperCaseRoles ? name.toUpperCase() : name] : []));
  return [...new Set(names)].map((name) => options.rolePrefix + name).sort();
}

/** Breadth first, and each group once, so groups that hold each other end the walk. */
async function climb(start: string, depth: number, holdersOf: (dn: string) => Promise<Group[]>): Promise<Group[]> {
  const found = new Map<string, Group>();
  let members = [start];
  for (let level = 0; level < depth && members.length > 0; level++) {
    const next: string[] = [];
    while (members.length > 0) {
      for (const group of (await Promise.all(members.splice(0, BATCH).map(holdersOf))).flat()) {
        if (found.has(group.dn)) continue;
        found.set(group.dn, group);
        next.push(group.dn);
      }
      if (found.size > MAX_GROUPS) throw new Error(`"${start}" is in more than ${MAX_GROUPS} groups`);
    }
    members = next;
  }
  return [...found.values()];
}

function listedGroups(entry: LdapEntry, base: string | undefined): Group[] {
  if ([...entry.attributes.keys()].some((name) => name.startsWith('memberof;range='))) {
    throw new Error(`the server lists only some of the groups of "${entry.dn}". Find them by search, not by memberOf`);
  }
  return valuesOf(entry, 'memberOf').map((dn) => ({
    dn,
    name: base === undefined || isWithin(dn, base) ? parseDn(dn)?.[0]?.value : undefined,
  }));
}
