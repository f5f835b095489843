import { createRequire } from 'node:module';
import type { RE2JS } from 're2js';
import { TextError } from './text-error.js';

export type Regex = RE2JS;

/** In RE2's instructions. A match costs at most this much for each character of the text. */
export const MAX_REGEX_SIZE = 1000;

/** The most that one match may cost: the text's length times the expression's size. */
export const MAX_REGEX_WORK = 500_000;

const load = createRequire(import.meta.url);

/** RE2 never backtracks. Most policies have no regular expression, so it is loaded with the first. */
function library(): typeof import('re2js') {
  return load('re2js');
}

/** A dot matches every character. `offset` is where errors point. */
export function compileRegex(source: string, offset: number, maxSize = MAX_REGEX_SIZE): Regex {
  const { RE2JS, RE2JSException } = library();
  let regex: Regex;
  try {
    regex = RE2JS.compile(source, RE2JS.DOTALL);
  } catch (error) {
    if (!(error instanceof RE2JSException)) throw error;
    const cause = error.message.replace('error parsing regexp: ', '');
    throw new TextError(
      `has an invalid regular expression (${cause}). The syntax is RE2's: no look-around, no back-references`,
      offset,
    );
  }
  if (regex.programSize() > maxSize) {
    throw new TextError(`has a regular expression of over ${MAX_REGEX_SIZE} steps. Lower its repeat counts`, offset);
  }
  return regex;
}

/** The longest text that may be given to it. */
export function longestText(regex: Regex): number {
  return Math.floor(MAX_REGEX_WORK / regex.programSize());
}

export function quoteRegex(text: string): string {
  return library().RE2JS.quote(text);
}
