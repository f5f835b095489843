/**
 * Maps texts that an app may take for the same onto one. Each works a character at a time, so the fold of a prefix
 * is a prefix of the fold.
 */
export type Fold = (text: string) => string;

const NOT_ASCII = /[\u0080-\uffff]/;
const FOLDABLE = /[A-Z\u0080-\u{10ffff}]/gu;

export function isAscii(text: string): boolean {
  return !NOT_ASCII.test(text);
}

export const asSpelled: Fold = (text) => text;

/** As a case-insensitive regular expression sees text: a letter stays one letter, and none becomes ASCII. */
export const simpleFold: Fold = (text) =>
  text.replace(FOLDABLE, (letter) => {
    const folded = letter.toUpperCase().toLowerCase();
    return folded.length === letter.length && isAscii(folded) === isAscii(letter) ? folded : letter;
  });

/** As the most lenient app or file system sees text: `ſ` is `s`, `ß` is `ss`, `ａ` is `a`, and `é` is `e` and an accent. */
export const fullFold: Fold = (text) => (isAscii(text) ? text.toLowerCase() : text.replace(FOLDABLE, foldLetter));

function foldLetter(letter: string): string {
  // Java and .NET take the Turkish dotted capital for a plain i.
  if (letter === 'İ') return 'i';
  return letter.normalize('NFKD').toLowerCase().toUpperCase().toLowerCase();
}

/** The part of `text` that became `fold(text).slice(start, end)`. */
export function unfold(text: string, fold: Fold, start: number, end: number): string {
  if (fold === asSpelled || isAscii(text)) return text.slice(start, end);
  let part = '';
  let position = 0;
  for (const letter of text) {
    if (position >= end) break;
    if (position >= start) part += letter;
    position += fold(letter).length;
  }
  return part;
}
