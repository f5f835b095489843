import type { Reading } from '../http/firewall.js';
import { asSpelled, type Fold, fullFold, isAscii, simpleFold } from './patterns/fold.js';
import { compileHost, parseHostPattern } from './patterns/host-pattern.js';
import { compilePath, type PathMatcher, type Spelling } from './patterns/path-pattern.js';
import { parsePathPattern } from './patterns/path-syntax.js';
import { PatternIndex } from './patterns/pattern-index.js';
import type { Target, Variables } from './request.js';

/** A request must fit one entry of each list that is there. */
export interface Match {
  readonly path?: readonly string[] | undefined;
  readonly method?: readonly string[] | undefined;
  readonly host?: readonly string[] | undefined;
}

export interface FirstMatch<R> {
  readonly rule: R;
  readonly variables: Variables;
  /** The first reading that led here. */
  readonly reading: Reading;
  /** Whether it took another letter case, or a trailing slash more or less. */
  readonly folded: boolean;
}

/** The distinct first matches under every reading, or nothing if some reading has none as it is spelled. */
export type FirstMatches<R> = (request: Target) => FirstMatch<R>[] | undefined;

/** One path and one host of a rule. */
interface Entry<R> {
  readonly rule: R;
  readonly methods: ReadonlySet<string> | undefined;
  readonly host: ((host: string) => boolean) | undefined;
  readonly spelled: PathMatcher;
  readonly simple: PathMatcher;
  readonly full: PathMatcher;
}

export const EVERY_PATH = '/**';

/** The methods that a list stands for: what holds for GET holds for HEAD. */
export function coveredMethods(methods: readonly string[]): Set<string> {
  return new Set(methods.includes('GET') ? [...methods, 'HEAD'] : methods);
}

export function compileFirstMatches<R>(
  rows: readonly { readonly match: Match; readonly rule: R }[],
  foldPaths: boolean,
): FirstMatches<R> {
  const { index, entries } = buildEntries(rows);

  return ({ method, host, readings }) => {
    // The firewall refuses `delete`. The rules do not depend on that.
    const upperMethod = method.toUpperCase();
    const matches: FirstMatch<R>[] = [];

    for (const reading of readings) {
      const plain = reading.every(isPlain);
      const spelled: Spelling = { sent: reading, folded: reading };
      const full = plain ? spelled : spell(reading, fullFold);
      // Which letters count as the same differs from app to app, so beyond ASCII both extremes are judged.
      let simple = foldPaths && !plain && !reading.every(isAscii) ? spell(reading, simpleFold) : undefined;
      let folding = foldPaths;
      let matched = false;

      for (const id of index.find(host, full.folded)) {
        const entry = entries[id] as Entry<R>;
        if (entry.methods?.has(upperMethod) === false || entry.host?.(host) === false) continue;
        const variables = entry.spelled(spelled, reading.length);
        if (variables !== undefined) {
          add(matches, entry.rule, variables, reading, false);
          matched = true;
          // Folding can still change what the variables of this same pattern take.
          if (variables.size === 0) break;
        }
        if (folding && add(matches, entry.rule, eitherSlash(entry.full, full), reading, true)) folding = false;
        if (simple && add(matches, entry.rule, eitherSlash(entry.simple, simple), reading, true)) simple = undefined;
        if (matched) break;
      }
      if (!matched) return undefined;
    }
    return matches.length === 0 ? undefined : matches;
  };
}

function buildEntries<R>(rows: readonly { match: Match; rule: R }[]): { index: PatternIndex; entries: Entry<R>[] } {
  const index = new PatternIndex();
  const entries: Entry<R>[] = [];
  for (const { match, rule } of rows) {
    const methods = match.method && coveredMethods(match.method);
    const hosts = match.host?.map(parseHostPattern) ?? [undefined];
    for (const path of (match.path ?? [EVERY_PATH]).map(parsePathPattern)) {
      const spelled = compilePath(path, asSpelled);
      const full = compilePath(path, fullFold);
      // Most patterns never meet a path beyond ASCII.
      let compiled: PathMatcher | undefined;
      const simple: PathMatcher = (spelling, length) => {
        compiled ??= compilePath(path, simpleFold);
        return compiled(spelling, length);
      };
      for (const host of hosts) {
        index.add(entries.length, host, path);
        entries.push({ rule, methods, host: host && compileHost(host), spelled, simple, full });
      }
    }
  }
  return { index, entries };
}

/** Whether no fold changes it. That is so for most paths, and saves folding them. */
function isPlain(segment: string): boolean {
  for (let index = 0; index < segment.length; index++) {
    const code = segment.charCodeAt(index);
    if (code > 0x7f || (code >= 0x41 && code <= 0x5a)) return false;
  }
  return true;
}

function spell(reading: Reading, fold: Fold): Spelling {
  return { sent: reading, folded: reading.map(fold) };
}

function eitherSlash(match: PathMatcher, spelling: Spelling): Variables | undefined {
  const { length } = spelling.sent;
  return match(spelling, length) ?? match(spelling, spelling.sent[length - 1] === '' ? length - 1 : length + 1);
}

/** Returns whether there was a match, new or not. */
function add<R>(
  matches: FirstMatch<R>[],
  rule: R,
  variables: Variables | undefined,
  reading: Reading,
  folded: boolean,
): boolean {
  if (variables === undefined) return false;
  for (const match of matches) if (match.rule === rule && sameVariables(match.variables, variables)) return true;
  matches.push({ rule, variables, reading, folded });
  return true;
}

function sameVariables(left: Variables, right: Variables): boolean {
  if (left.size !== right.size) return false;
  for (const [name, value] of left) if (right.get(name) !== value) return false;
  return true;
}
