import { align } from './align.js';
import type { Fold } from './fold.js';

/** Any run of characters: `*`, `{name}` or `{name:regex}`. */
export interface Gap {
  readonly kind: 'gap';
  readonly name?: string | undefined;
  readonly regex?: { readonly source: string; readonly offset: number } | undefined;
}

export type Piece = { readonly kind: 'text'; readonly text: string } | { readonly kind: 'one' } | Gap;

/** A pattern for one segment of a path, or for a host. */
export type Glob = readonly Piece[];

export type Span = readonly [start: number, end: number];

export interface GlobMatcher {
  test(text: string): boolean;
  /** What each gap took, in a text that matches. */
  spans(text: string): Span[];
}

/** For a text whose only special characters are `*` and `?`. */
export function parseGlob(text: string): Piece[] {
  return (text.match(/\*+|\?|[^*?]+/g) ?? []).map((part): Piece => {
    if (part === '?') return { kind: 'one' };
    return part.startsWith('*') ? { kind: 'gap' } : { kind: 'text', text: part };
  });
}

/** The one text that a glob without wildcards matches. */
export function literalOf(glob: Glob): string | undefined {
  const [first] = glob;
  if (first === undefined) return '';
  return glob.length === 1 && first.kind === 'text' ? first.text : undefined;
}

/** What every match starts and ends with. */
export function affixesOf(glob: Glob): [prefix: string, suffix: string] {
  const textOf = (piece: Piece | undefined): string => (piece?.kind === 'text' ? piece.text : '');
  return [textOf(glob[0]), textOf(glob.at(-1))];
}

/** A character, or nothing for `?`. */
type Letter = string | undefined;
type Letters = string | readonly string[];

const SURROGATE = /[\ud800-\udfff]/;

/** For a glob without a regular expression, and for texts that are folded already. The first gap takes the most. */
export function compileGlob(glob: Glob, fold: Fold): GlobMatcher {
  let run: Letter[] = [];
  const runs = [run];
  for (const piece of glob) {
    if (piece.kind === 'gap') {
      run = [];
      runs.push(run);
    } else if (piece.kind === 'one') run.push(undefined);
    else run.push(...fold(piece.text));
  }
  const place = (letters: Letters): number[] | undefined => align(runs, letters, letters.length, letterFits, 'first');
  return {
    test: (text) => place(lettersOf(text)) !== undefined,
    spans(text: string): Span[] {
      const letters = lettersOf(text);
      const offset = (index: number): number =>
        typeof letters === 'string' ? index : letters.slice(0, index).join('').length;
      const starts = place(letters) ?? [];
      return starts
        .slice(1)
        .map((next, gap) => [offset((starts[gap] as number) + (runs[gap] as Letter[]).length), offset(next)]);
    },
  };
}

function lettersOf(text: string): Letters {
  return SURROGATE.test(text) ? [...text] : text;
}

function letterFits(letter: Letter, letters: Letters, index: number): boolean {
  return letter === undefined || letter === letters[index];
}
