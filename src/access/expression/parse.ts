import { TextError } from '../text-error.js';
import { type Token, tokenize } from './tokens.js';
import { type Comparison, toNumber } from './values.js';

export const MAX_EXPRESSION_DEPTH = 32;

export type Literal = string | number | bigint | boolean | null;

export interface Key {
  readonly text: string;
  readonly start: number;
}

type Shape =
  | { readonly kind: 'literal'; readonly value: Literal }
  | { readonly kind: 'variable'; readonly name: string }
  /** A name and the properties after it: `principal.attributes['x']`, or `permitAll` alone. */
  | { readonly kind: 'reference'; readonly keys: readonly Key[] }
  | { readonly kind: 'call'; readonly name: string; readonly operands: readonly Syntax[] }
  | { readonly kind: 'and' | 'or'; readonly operands: readonly Syntax[] }
  | { readonly kind: 'not'; readonly operand: Syntax }
  | { readonly kind: Comparison | 'matches' | '%'; readonly left: Syntax; readonly right: Syntax };

export type Syntax = Shape & { readonly start: number; readonly end: number };

/** Spring's operators in words, in any letter case. */
const WORDS = new Map(
  Object.entries({
    and: '&&',
    or: '||',
    not: '!',
    eq: '==',
    ne: '!=',
    lt: '<',
    le: '<=',
    gt: '>',
    ge: '>=',
    mod: '%',
    matches: 'matches',
  }),
);
const CONSTANTS = new Map<string, Literal>(Object.entries({ true: true, false: false, null: null }));
const RELATIONS = ['==', '!=', '<', '<=', '>', '>=', 'matches'] as const;

/** From loosest to tightest, as in Spring: `or`, `and`, comparisons, `%`, `not`. */
export function parseExpression(text: string): Syntax {
  return new Parser(tokenize(text)).whole();
}

class Parser {
  readonly #tokens: readonly Token[];
  #position = 0;

  constructor(tokens: readonly Token[]) {
    this.#tokens = tokens;
  }

  whole(): Syntax {
    if (this.#next.kind === 'end') throw new TextError("is empty. Write, say, permitAll or hasRole('ADMIN')");
    const syntax = this.#or(0);
    if (this.#position < this.#tokens.length - 1) throw this.#expected('"and", "or" or the end');
    return syntax;
  }

  #or(depth: number): Syntax {
    return this.#series('or', '||', () => this.#series('and', '&&', () => this.#relation(depth)));
  }

  #series(kind: 'and' | 'or', symbol: string, operand: () => Syntax): Syntax {
    const first = operand();
    const operands = [first];
    while (this.#take(symbol)) operands.push(operand());
    return operands.length === 1 ? first : this.#from(first.start, { kind, operands });
  }

  #relation(depth: number): Syntax {
    const { start } = this.#next;
    const left = this.#remainder(depth);
    const kind = RELATIONS.find((symbol) => this.#take(symbol));
    return kind === undefined ? left : this.#from(start, { kind, left, right: this.#remainder(depth) });
  }

  #remainder(depth: number): Syntax {
    let left = this.#unary(depth);
    for (let nested = depth + 1; this.#take('%'); nested++) {
      left = this.#from(left.start, { kind: '%', left, right: this.#unary(nested) });
    }
    return left;
  }

  #unary(depth: number): Syntax {
    const { start } = this.#next;
    if (depth > MAX_EXPRESSION_DEPTH) {
      throw new TextError(`is nested more than ${MAX_EXPRESSION_DEPTH} deep. Simplify it`, start);
    }
    if (this.#take('!')) return this.#from(start, { kind: 'not', operand: this.#unary(depth + 1) });
    if (!this.#take('(')) return this.#from(start, this.#value(depth));
    const inner = this.#or(depth + 1);
    this.#demand(')');
    return this.#from(start, inner);
  }

  #value(depth: number): Shape {
    const { kind, text, start } = this.#next;
    if (kind === 'symbol' || kind === 'end' || this.#symbol !== undefined)
      throw this.#expected('a condition or a value');
    this.#position++;
    if (kind === 'string') return { kind: 'literal', value: text };
    if (kind === 'variable') return { kind: 'variable', name: text };
    if (kind === 'number') {
      const value = toNumber(text);
      if (value !== undefined) return { kind: 'literal', value };
      throw new TextError('has a number with leading zeros or too many digits. Put it in quotes if it is text', start);
    }
    const constant = CONSTANTS.get(text.toLowerCase());
    if (constant !== undefined) return { kind: 'literal', value: constant };
    if (this.#take('(')) return { kind: 'call', name: text, operands: this.#arguments(depth + 1) };
    return { kind: 'reference', keys: [{ text, start }, ...this.#properties()] };
  }

  #arguments(depth: number): Syntax[] {
    if (this.#take(')')) return [];
    const operands = [this.#or(depth)];
    while (this.#take(',')) operands.push(this.#or(depth));
    this.#demand(')');
    return operands;
  }

  #properties(): Key[] {
    const keys: Key[] = [];
    for (;;) {
      const bracket = this.#take('[');
      if (!bracket && !this.#take('.') && !this.#take('?.')) break;
      const { kind, text, start } = this.#next;
      const valid = bracket
        ? kind === 'string' || (kind === 'number' && /^(?:0|[1-9]\d*)$/.test(text))
        : kind === 'name';
      if (!valid) throw this.#expected(bracket ? 'a name in quotes or a position' : "a property's name");
      this.#position++;
      if (bracket) this.#demand(']');
      keys.push({ text, start });
    }
    const last = keys.at(-1);
    if (last && this.#symbol === '(') {
      throw new TextError(
        `calls ${last.text}(), but values have no methods. Use a property or an operator`,
        last.start,
      );
    }
    return keys;
  }

  get #next(): Token {
    return this.#tokens[this.#position] as Token;
  }

  /** The next token as an operator or punctuation, if it is one. */
  get #symbol(): string | undefined {
    const { kind, text } = this.#next;
    if (kind === 'name') return WORDS.get(text.toLowerCase());
    return kind === 'symbol' ? text : undefined;
  }

  #take(symbol: string): boolean {
    if (this.#symbol !== symbol) return false;
    this.#position++;
    return true;
  }

  #demand(symbol: string): void {
    if (!this.#take(symbol)) throw this.#expected(`"${symbol}"`);
  }

  #expected(what: string): TextError {
    const { kind, text, start } = this.#next;
    if (kind === 'end') return new TextError(`ends too early. Add ${what}`, start);
    return new TextError(`needs ${what} here, not ${kind === 'string' ? 'a string' : `"${text}"`}`, start);
  }

  /** `shape`, reaching from `start` to the last token taken. */
  #from(start: number, shape: Shape): Syntax {
    return { ...shape, start, end: (this.#tokens[this.#position - 1] as Token).end };
  }
}
