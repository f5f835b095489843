import { Composer, type CST, type Document, type ErrorCode, isScalar, Lexer, Parser, type YAMLError } from 'yaml';
import { MAX_DEPTH } from './tree.js';

export interface Fault {
  readonly at: number;
  readonly message: string;
}

export interface Parsed {
  /** Missing if the file's structure is in doubt. */
  readonly document: Document.Parsed | undefined;
  /** The source, with those values blanked out that lack their quotes. */
  readonly text: string;
  readonly faults: readonly Fault[];
}

export const QUOTE_IT = 'Put the whole value in quotes';
export const TAG = `YAML reads an unquoted ! as the start of a tag. ${QUOTE_IT}, as in "!isAnonymous()"`;
export const ALIAS = `YAML reads an unquoted * as an alias, and no anchor has that name. ${QUOTE_IT}, as in "*.css"`;
export const BRACE = `YAML reads an unquoted { at the start of a value as a map. ${QUOTE_IT}, as in "{bcrypt}..."`;
export const ODD_SPACE = 'this is a non-breaking or invisible space, as pasted from a web page. Type a plain space';

/** Values that need quotes, and why. One counts only where the parser stumbled. */
const UNQUOTED: readonly (readonly [RegExp, string])[] = [
  [/(?<=[:,-] +|\[ *)\{[\w@.-]+\}[^\s,\]}][^\s]*?(?=[,\]}]*(?:\s|$))/g, BRACE],
  [/(?<=[:,-] +|\[ *)![^\s(]*(?:\([^)]*\))?/g, TAG],
  [/(?<=[:,-] +|\[ *)\*[^\s,\]}]*/g, ALIAS],
  [
    /(?:\$\{[^{}]*\}[^\s,\]}$]*)+/g,
    `inside { } or [ ], YAML reads the braces of an unquoted \${...} as a map. ${QUOTE_IT}, as in "\${NAME}"`,
  ],
  [
    /(?<=[^\s,[{"'$])(?:\{[^\s{}]*\}[^\s,\]}{]*)+/g,
    `inside { } or [ ], YAML reads an unquoted { as a map. ${QUOTE_IT}, as in "/users/{name}"`,
  ],
  [/(?<=[:,-] +|\[ *)(?:[@`%]|[|>](?![-+\d]*(?:\s|$)))[^\s,\]}]*/g, `YAML reserves this first character. ${QUOTE_IT}`],
];

const INDENTATION = 'Indent the keys of one map equally, and write each as "key: value"';

// The parser's own messages quote the source, which may be a password.
const EXPLANATIONS: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'YAML does not allow a tab for indentation. Indent with spaces',
  BAD_DQ_ESCAPE: 'in double quotes a backslash starts an escape. Use single quotes, or double the backslash',
  BAD_INDENT: `the indentation is wrong here, or a [ or { above is not closed. ${INDENTATION}`,
  BLOCK_AS_IMPLICIT_KEY: `either this value holds ": " and needs quotes, or the next line is indented too far. ${INDENTATION}`,
  MULTILINE_IMPLICIT_KEY: `this line lacks a colon and a space after its key, or is wrongly indented. ${INDENTATION}`,
};

const MAX_PASSES = 4;
const MAX_LINE = 2000;

/**
 * Parses YAML and explains its errors. A value that lacks quotes is blanked out, at the same length, and the text is
 * parsed again, so that one report also holds the errors after it.
 */
export function parseYaml(source: string): Parsed {
  const faults: Fault[] = [];
  let text = source;
  for (let pass = 1; ; pass++) {
    const document = compose(text);
    if ('message' in document) return { document: undefined, text, faults: [...faults, document] };
    const errors = document.errors.toSorted((a, b) => a.pos[0] - b.pos[0]);
    const [first] = errors;
    if (!first) return { document, text, faults };

    const pieces: string[] = [];
    let done = 0;
    for (const { pos } of errors) {
      const value = pos[0] >= done ? unquotedAt(text, pos[0]) : undefined;
      if (!value || value.at < done) continue;
      faults.push(value);
      pieces.push(text.slice(done, value.at), '_'.repeat(value.end - value.at));
      done = value.end;
    }
    if (done === 0) return { document: undefined, text, faults: [...faults, ...explain(text, first, errors)] };
    if (pass === MAX_PASSES) return { document: undefined, text, faults };
    text = pieces.join('') + text.slice(done);
  }
}

/** Drives the parser by hand, to stop at deep nesting before it costs time and memory. */
function compose(text: string): Document.Parsed | Fault {
  const parser = new Parser();
  const tokens: CST.Token[] = [];
  for (const lexeme of new Lexer().lex(text)) {
    tokens.push(...parser.next(lexeme));
    // The stack also holds the document and the value being read.
    if (parser.stack.length > MAX_DEPTH + 2) {
      return { at: parser.offset, message: `this is nested over ${MAX_DEPTH} levels deep. Flatten it` };
    }
  }
  tokens.push(...parser.end());
  const composer = new Composer({ uniqueKeys: false, schema: 'core', merge: false });
  const documents = [...composer.compose(tokens, true, text.length)];
  const [first = documents[0] as Document.Parsed, second] = documents.filter((document) => !isBlank(document));
  if (!second || first.errors.length > 0) return first;
  return { at: second.range[0], message: 'a second YAML document starts here. Remove the --- line' };
}

/** What a stray `---` at the start or the end of a file makes. */
function isBlank({ contents, errors }: Document.Parsed): boolean {
  return errors.length === 0 && isScalar(contents) && contents.range[0] === contents.range[1] && !contents.tag;
}

function unquotedAt(text: string, offset: number): (Fault & { end: number }) | undefined {
  const { start, line } = lineAround(text, offset);
  for (const [pattern, message] of UNQUOTED) {
    for (const match of line.matchAll(pattern)) {
      const at = start + match.index;
      const end = at + match[0].length;
      if (at <= offset && offset <= end) return { at, end, message };
    }
  }
  return undefined;
}

/** Most errors after the first only follow from it. Tabs are each a fault of their own. */
function explain(text: string, first: YAMLError, errors: readonly YAMLError[]): Fault[] {
  const tabs = errors.filter(({ code }) => code === 'TAB_AS_INDENT');
  return (tabs.length > 0 ? tabs : [first]).map(({ code, message, pos: [at] }) => {
    const oddSpace = /(?<=^ *|:)[\u00A0\u2000-\u200B\u3000]/m.exec(text);
    if (oddSpace) return { at: oddSpace.index, message: ODD_SPACE };
    if (text.startsWith('```', at)) return { at, message: 'this is a Markdown code fence. Remove the ``` lines' };
    if (message.startsWith('Missing closing')) {
      return { at, message: 'a quote that opens before this point is not closed. Add the closing quote' };
    }
    const general = `this is not valid YAML. Check the indentation, brackets and commas, and quote a value that holds any of : # { } [ ] ,`;
    return { at, message: EXPLANATIONS[code] ?? general };
  });
}

function lineAround(text: string, offset: number): { start: number; line: string } {
  const from = Math.max(0, offset - MAX_LINE / 2);
  const start = from + text.slice(from, offset).lastIndexOf('\n') + 1;
  return { start, line: text.slice(start, start + MAX_LINE).split('\n', 1)[0] ?? '' };
}
