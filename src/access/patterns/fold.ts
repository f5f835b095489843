/**
 * Maps texts that an app may take for the same onto one. Each works a character at a time, so the fold of a prefix
 * is a prefix of the fold.
 */
export type Fold = (text: string) => string;

const NOT_ASCII = /[\u0080-\uffff]/;

/** More than one request can hold. */
const MAX_REMEMBERED_LETTERS = 8192;

export function isAscii(text: string): boolean {
  return !NOT_ASCII.test(text);
}

export const asSpelled: Fold = (text) => text;

/** As a case-insensitive regular expression sees text: a letter stays one letter, and none becomes ASCII. */
export const simpleFold = letterByLetter((letter) => {
  const folded = letter.toUpperCase().toLowerCase();
  return folded.length === letter.length && isAscii(folded) === isAscii(letter) ? folded : letter;
});

/** As the most lenient app or file system sees text: `ſ` is `s`, `ß` is `ss`, and `é` is `e` and an accent. */
export const fullFold = letterByLetter((letter) =>
  // Java and .NET take the Turkish dotted capital for a plain i.
  letter === 'İ' ? 'i' : letter.normalize('NFKD').toLowerCase().toUpperCase().toLowerCase(),
);

/** Remembering letters saves a call into ICU for each one, in each reading of a long path. */
function letterByLetter(foldLetter: Fold): Fold {
  const known = new Map<number, string>();
  return (text) => {
    if (isAscii(text)) return text.toLowerCase();
    let result = '';
    for (let index = 0; index < text.length; ) {
      const code = text.codePointAt(index) as number;
      let folded = known.get(code);
      if (folded === undefined) {
        if (known.size >= MAX_REMEMBERED_LETTERS) known.clear();
        folded = foldLetter(String.fromCodePoint(code));
        known.set(code, folded);
      }
      result += folded;
      index += code > 0xffff ? 2 : 1;
    }
    return result;
  };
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
