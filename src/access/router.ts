import { compileFirstMatches, type Match } from './first-match.js';
import { compileMatcher } from './matcher.js';
import type { Target } from './request.js';

/** A chain's position, where the number of chains stands for the default one. */
export type Route = number | 'ignored' | 'ambiguous';

/** A request is ignored only if every reading of its path is, and ambiguous if two choose different chains. */
export function compileRouter(
  ignore: readonly string[],
  chains: readonly Match[],
  foldPaths: boolean,
): (request: Target) => Route {
  const chainOf = chains.length === 0 ? (): Route => 0 : compileChains(chains, foldPaths);
  if (ignore.length === 0) return chainOf;
  const isIgnored = compileMatcher({ path: ignore }, false);
  return (request) => (isIgnored(request) ? 'ignored' : chainOf(request));
}

function compileChains(chains: readonly Match[], foldPaths: boolean): (request: Target) => Route {
  const firstMatches = compileFirstMatches(
    [...chains, {}].map((match, position) => ({ match, rule: position })),
    foldPaths,
  );
  return (request) => {
    const matches = firstMatches(request);
    const position = matches?.[0]?.rule;
    return position !== undefined && matches?.every(({ rule }) => rule === position) ? position : 'ambiguous';
  };
}
