import { TextError } from '../text-error.js';

export interface Token {
  readonly kind: 'name' | 'variable' | 'string' | 'number' | 'symbol' | 'end';
  /** A string's content, a variable's name, or else the token as written. */
  readonly text: string;
  readonly start: number;
  readonly end: number;
}

export const MAX_EXPRESSION_LENGTH = 8192;

const FORMS: readonly [Token['kind'], RegExp][] = [
  ['name', /[\p{L}_$][\p{L}\p{N}_$]*/uy],
  ['variable', /#[\p{L}_][\p{L}\p{N}_-]*/uy],
  ['string', /'(?:[^']|'')*'(?!')|"(?:[^"]|"")*"(?!")/y],
  ['number', /-?\d+(?:\.\d+)?/y],
  ['symbol', /[=!]=(?!=)|[<>]=?|&&|\|\||\?\.|!(?!=)|[%().,[\]]/y],
];

/** What somebody who wrote this character probably wanted. */
const REMEDIES: readonly [sign: RegExp, remedy: string][] = [
  [/['"]/, 'The string is never closed. Add the closing quote'],
  [/[‘’“”`]/, "Put strings in straight quotes: 'ADMIN'"],
  [/[=!]/, 'Compare with == or !='],
  [/&/, 'Write && or and'],
  [/\|/, 'Write || or or'],
  [/#/, 'Write a path variable as #name'],
  [/\+/, "Text cannot be joined. For a permission on one object, write hasPermission(#id, 'report', 'read')"],
  [/@/, 'There are no beans to call. Put such a check in a custom filter'],
];

/** As in Spring, a quote inside a string is doubled, and a backslash is an ordinary character. */
export function tokenize(text: string): Token[] {
  if (text.length > MAX_EXPRESSION_LENGTH) {
    throw new TextError(`is longer than ${MAX_EXPRESSION_LENGTH} characters. Split it over several rules`);
  }
  const tokens: Token[] = [];
  for (let at = 0; at < text.length; ) {
    if (/\s/.test(text[at] as string)) {
      at++;
      continue;
    }
    const token = readToken(text, at);
    tokens.push(token);
    at = token.end;
  }
  const end = text.trimEnd().length;
  return [...tokens, { kind: 'end', text: '', start: end, end }];
}

function readToken(text: string, start: number): Token {
  for (const [kind, form] of FORMS) {
    form.lastIndex = start;
    const written = form.exec(text)?.[0];
    if (written !== undefined) return { kind, text: contentOf(kind, written), start, end: start + written.length };
  }
  const character = String.fromCodePoint(text.codePointAt(start) as number);
  const remedy = REMEDIES.find(([sign]) => sign.test(character))?.[1] ?? 'Remove it, or put the text in quotes';
  throw new TextError(`has an unexpected ${JSON.stringify(character)}. ${remedy}`, start);
}

function contentOf(kind: Token['kind'], written: string): string {
  const first = written.charAt(0);
  if (kind === 'string') return written.slice(1, -1).replaceAll(first + first, first);
  return kind === 'variable' ? written.slice(1) : written;
}

/** The literal that stands for `text`, whatever it holds. */
export function quote(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}
