import type { Reading } from '../../http/firewall.js';
import type { Variables } from '../request.js';
import { align } from './align.js';
import type { Fold } from './fold.js';
import type { PathPattern } from './path-syntax.js';
import { compileSegment, type SegmentMatcher } from './segment.js';

/** A reading, with each of its segments folded. */
export interface Spelling {
  readonly sent: Reading;
  readonly folded: Reading;
}

/** `length` is the number of segments. One more than there are adds a trailing slash, and one fewer drops it. */
export type PathMatcher = (spelling: Spelling, length: number) => Variables | undefined;

export const NO_VARIABLES: Variables = new Map();

export function compilePath(pattern: PathPattern, fold: Fold): PathMatcher {
  const final = pattern.runs.at(-1)?.at(-1);
  const runs = pattern.runs.map((run) => run.map((glob) => compileSegment(glob, glob === final, fold)));
  const captures = pattern.variables.length > 0;

  return (spelling, length) => {
    const starts = align(runs, spelling, length, segmentFits, 'last');
    if (starts === undefined) return undefined;
    return captures ? capture(runs, pattern.rests, starts, spelling) : NO_VARIABLES;
  };
}

function segmentFits(segment: SegmentMatcher, { sent, folded }: Spelling, index: number): boolean {
  return index < sent.length ? segment.test(sent[index] as string, folded[index] as string) : segment.test('', '');
}

function capture(
  runs: readonly (readonly SegmentMatcher[])[],
  rests: PathPattern['rests'],
  starts: readonly number[],
  { sent, folded }: Spelling,
): Variables {
  const variables = new Map<string, string>();
  for (let index = 0; index < runs.length; index++) {
    let at = starts[index] as number;
    for (const segment of runs[index] as SegmentMatcher[]) {
      segment.capture?.(sent[at] as string, folded[at] as string, variables);
      at++;
    }
    const name = rests[index];
    if (name === undefined) continue;
    const taken = sent.slice(at, starts[index + 1]);
    variables.set(name, taken.length === 0 ? '' : `/${taken.join('/')}`);
  }
  return variables;
}
