import { align } from '../patterns/align.js';
import { asSpelled } from '../patterns/fold.js';
import { type Glob, literalOf, type Piece } from '../patterns/glob.js';
import type { PathPattern } from '../patterns/path-syntax.js';
import { compileSegment, MAX_SEGMENT_REGEX_SIZE, matchesEmpty } from '../patterns/segment.js';
import { MAX_REGEX_WORK } from '../regex.js';

// Each function here says whether the outer pattern matches all that the inner one does, by matching the one against
// the other's own parts. A yes is certain. A no may only mean that this way cannot show it.

interface Segment {
  readonly glob: Glob;
  readonly literal: string | undefined;
  readonly final: boolean;
}

/** A pattern, prepared for comparing with many others. */
export interface PathOutline {
  readonly runs: readonly (readonly Segment[])[];
  /** All segments in a row, with nothing in the place of each `**`. */
  readonly row: readonly (Segment | undefined)[];
}

export function outline({ runs }: PathPattern): PathOutline {
  const final = runs.at(-1)?.at(-1);
  const segments = runs.map((run) => run.map((glob) => ({ glob, literal: literalOf(glob), final: glob === final })));
  return { runs: segments, row: segments.flatMap((run, index) => (index === 0 ? run : [undefined, ...run])) };
}

export function pathCovers(outer: PathOutline, { row }: PathOutline): boolean {
  return align(outer.runs, row, row.length, segmentCovers, 'last') !== undefined;
}

function segmentCovers(outer: Segment, row: PathOutline['row'], index: number): boolean {
  const inner = row[index];
  if (inner === undefined) return false;
  if (outer.literal !== undefined) return outer.literal === inner.literal;
  if (matchesEmpty(inner.glob, inner.final) && !matchesEmpty(outer.glob, outer.final)) return false;
  if (!outer.glob.some((piece) => piece.kind === 'gap' && piece.regex)) return globCovers(outer.glob, inner.glob);
  if (inner.literal === undefined) return withoutNames(outer.glob) === withoutNames(inner.glob);
  return (
    inner.literal.length <= SURELY_JUDGED &&
    compileSegment(outer.glob, outer.final, asSpelled).test(inner.literal, inner.literal)
  );
}

/** No segment's regular expression is so large that it refuses a text of this length. */
const SURELY_JUDGED = MAX_REGEX_WORK / MAX_SEGMENT_REGEX_SIZE;

function withoutNames(glob: Glob): string {
  return JSON.stringify(glob.map((piece) => (piece.kind === 'gap' ? [piece.regex?.source] : piece)));
}

/** A character, or a wildcard. */
type Mark = string | Piece;

/** `outer` has no regular expression. */
export function globCovers(outer: Glob, inner: Glob): boolean {
  const literal = literalOf(outer);
  if (literal !== undefined) return literal === literalOf(inner);
  const runs: Mark[][] = [[]];
  for (const mark of marksOf(outer)) {
    if (typeof mark !== 'string' && mark.kind === 'gap') runs.push([]);
    else runs.at(-1)?.push(mark);
  }
  const row = marksOf(inner);
  return align(runs, row, row.length, markCovers, 'last') !== undefined;
}

function marksOf(glob: Glob): Mark[] {
  return glob.flatMap((piece): Mark[] => (piece.kind === 'text' ? [...piece.text] : [piece]));
}

function markCovers(outer: Mark, row: readonly Mark[], index: number): boolean {
  const inner = row[index] as Mark;
  return typeof outer === 'string' ? outer === inner : typeof inner === 'string' || inner.kind === 'one';
}
