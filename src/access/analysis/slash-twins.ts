import { coveredMethods } from '../first-match.js';
import { expressionsOf, type RuleOptions } from '../rule-schema.js';

export interface SlashTwin {
  /** Positions in the list. */
  readonly earlier: number;
  readonly later: number;
  /** The later rule's pattern. */
  readonly pattern: string;
}

/**
 * `/orders/*` matches `/orders/`, which many apps serve as `/orders`. Above a rule for `/orders`, it therefore takes
 * both readings of `/orders/` and `/ORDERS`, and that rule's checks do not run. `rules` may have gaps.
 */
export function findSlashTwins(rules: readonly (RuleOptions | undefined)[]): SlashTwin[] {
  const takers = new Map<string, number[]>();
  const twins: SlashTwin[] = [];
  for (const [later, rule] of rules.entries()) {
    for (const pattern of rule?.path ?? []) {
      const key = pattern.toLowerCase().replace(/\{\w+\}/g, '{}');
      const earlier = takers.get(key)?.find((index) => differ(rules[index] as RuleOptions, rule as RuleOptions));
      if (earlier !== undefined && !pattern.endsWith('**')) twins.push({ earlier, later, pattern });
      const bare = /^(.+)\/\*?$/.exec(key)?.[1];
      if (bare !== undefined) takers.set(bare, [...(takers.get(bare) ?? []), later]);
    }
  }
  return twins;
}

/** Whether some request meets both, and they judge it differently. */
function differ(first: RuleOptions, second: RuleOptions): boolean {
  const checks = (rule: RuleOptions): string => JSON.stringify(expressionsOf(rule));
  const methods = [first, second].map(({ method }) => method && [...coveredMethods(method)]);
  return checks(first) !== checks(second) && meet(methods[0], methods[1]) && meet(first.host, second.host);
}

function meet(first: readonly string[] | undefined, second: readonly string[] | undefined): boolean {
  return !first || !second || first.some((item) => second.includes(item));
}
