import { MAX_INTEGER_DIGITS } from './expression/values.js';

/** Far above real documents, and far below what overflows an app's parser. */
export const MAX_JSON_DEPTH = 128;

/** Why a body cannot be judged. The message names no content of it. */
export class JsonFault extends Error {}

/** Where a value stands in the text. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
const SCALAR_END = /[\s,\]}]|$/g;
const TOKEN_START = /[^\s,:]/g;

/**
 * A JSON document that stays text. Rules read the few values that they name, and all else passes as it was written,
 * which parsing and printing again would not ensure: large numbers, key order, escapes.
 */
export class JsonText {
  readonly text: string;
  readonly root: Span;
  readonly #foldsKeys: boolean;

  /** `foldsKeys`: whoever reads this next may take `Owner` for `owner`, as Go and .NET do. Throws a `JsonFault`. */
  constructor(bytes: Uint8Array, foldsKeys: boolean) {
    try {
      this.text = utf8.decode(bytes);
      // From here on the text is known to be well-formed, which keeps the scanning below simple.
      JSON.parse(this.text.replace(/^\uFEFF/, ''));
    } catch {
      throw new JsonFault('is not JSON in UTF-8');
    }
    this.#foldsKeys = foldsKeys;
    this.root = this.#valueAt(this.#find(TOKEN_START, 0));
  }

  kindOf({ start }: Span): 'array' | 'object' | 'scalar' {
    const first = this.text[start];
    return first === '[' ? 'array' : first === '{' ? 'object' : 'scalar';
  }

  slice({ start, end }: Span): string {
    return this.text.slice(start, end);
  }

  /** An array's elements, or an object's keys and values in turn. */
  children({ start, end }: Span): Span[] {
    const children: Span[] = [];
    for (let at = this.#find(TOKEN_START, start + 1); at < end - 1; ) {
      const child = this.#valueAt(at);
      children.push(child);
      at = this.#find(TOKEN_START, child.end);
    }
    return children;
  }

  /** The value under `key`. Throws a `JsonFault` if parsers might disagree on which that is. */
  member(parent: Span, key: string): Span | undefined {
    const kind = this.kindOf(parent);
    if (kind === 'scalar') return undefined;
    const children = this.children(parent);
    if (kind === 'array') return /^(?:0|[1-9]\d*)$/.test(key) ? children[Number(key)] : undefined;

    let found: Span | undefined;
    for (let index = 0; index < children.length; index += 2) {
      const name: string = JSON.parse(this.slice(children[index] as Span));
      if (name === key) {
        if (found) throw new JsonFault(`repeats the key "${key}"`);
        found = children[index + 1];
      } else if (this.#foldsKeys && fold(name) === fold(key)) {
        throw new JsonFault(`has the key "${key}" in another letter case`);
      }
    }
    return found;
  }

  /** The value as an expression sees it, holding only what lies along `paths`. */
  view(span: Span, paths: readonly (readonly string[])[]): unknown {
    const kind = this.kindOf(span);
    if (kind === 'scalar') return scalarOf(this.slice(span));
    const view: Record<string, unknown> = Object.setPrototypeOf(kind === 'array' ? [] : {}, null);
    for (const key of new Set(paths.flatMap((path) => path.slice(0, 1)))) {
      const child = this.member(span, key);
      const deeper = paths.filter((path) => path[0] === key).map((path) => path.slice(1));
      if (child) view[key] = this.view(child, deeper);
    }
    return view;
  }

  #find(pattern: RegExp, from: number): number {
    pattern.lastIndex = from;
    return pattern.exec(this.text)?.index ?? this.text.length;
  }

  #valueAt(start: number): Span {
    const { text } = this;
    if (!'[{"'.includes(text[start] as string)) return { start, end: this.#find(SCALAR_END, start) };
    let depth = 0;
    let at = start;
    do {
      const character = text[at++];
      if (character === '"') {
        while (text[at] !== '"') at += text[at] === '\\' ? 2 : 1;
        at++;
      } else if (character === ']' || character === '}') {
        depth--;
      } else if ((character === '[' || character === '{') && ++depth > MAX_JSON_DEPTH) {
        throw new JsonFault(`is nested more than ${MAX_JSON_DEPTH} levels deep`);
      }
    } while (depth > 0);
    return { start, end: at };
  }
}

/** Both directions, because `ſ` and `K` (the Kelvin sign) each meet their ASCII letter in only one. */
function fold(key: string): string {
  return key.toLowerCase().toUpperCase();
}

/** A number that a double cannot hold is a bigint, or else NaN, which compares with nothing. None is rounded. */
function scalarOf(text: string): unknown {
  const value: unknown = JSON.parse(text);
  if (typeof value !== 'number') return value;
  if (/^-?\d+$/.test(text) && !Number.isSafeInteger(value)) {
    return text.length <= MAX_INTEGER_DIGITS ? BigInt(text) : Number.NaN;
  }
  return significantDigits(text) === significantDigits(String(value)) ? value : Number.NaN;
}

function significantDigits(number: string): string {
  const digits = (number.split(/e/i, 1)[0] as string).replace(/\D/g, '');
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return digits.slice(0, end).replace(/^0+/, '');
}
