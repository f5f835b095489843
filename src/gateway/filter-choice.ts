import { FILTERS } from '../filters/list.js';
import type { ChainOptions } from './chain-schema.js';

const SESSION_LOGINS = ['formLogin', 'oidcLogin'];
const LOGINS = [...SESSION_LOGINS, 'httpBasic', 'bearer'];

/** These keep or end a session, and have no place in a stateless chain. */
export const SESSION_FILTERS: readonly string[] = [...SESSION_LOGINS, 'rememberMe', 'logout'];

/** The options of each filter that is on, by name: those that the file turns on, and the defaults that it leaves on. */
export function chooseFilters({
  filters,
  stateless,
}: Pick<ChainOptions, 'filters' | 'stateless'>): Map<string, unknown> {
  const chosen = new Map(Object.entries(filters).filter(([, options]) => options));
  if (filters.custom.length === 0) chosen.delete('custom');
  const byDefault = (name: string): void => {
    if (filters[name] === undefined)
      chosen.set(name, FILTERS.find((filter) => filter.name === name)?.schema?.parse({}));
  };

  byDefault('headers');
  byDefault('csrf');
  if (!LOGINS.some((name) => chosen.has(name))) {
    if (!stateless) byDefault('formLogin');
    byDefault('httpBasic');
  }
  if (!stateless) byDefault('session');
  if (SESSION_LOGINS.some((name) => chosen.has(name))) byDefault('logout');
  byDefault('authorization');
  return chosen;
}

/** Whether any of these filters asks the directory about a password. */
export function checksPasswords(chosen: ReadonlyMap<string, unknown>): boolean {
  const bearer = chosen.get('bearer') as { issue?: unknown } | undefined;
  return chosen.has('formLogin') || chosen.has('httpBasic') || bearer?.issue !== undefined;
}
