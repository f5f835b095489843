/**
 * There is a value, but no single one to rely on: a parameter that was sent twice, or a property of what is no
 * object. Unlike a missing value, it is not even `null`.
 */
export const UNCLEAR = Symbol('unclear');

/** `undefined` means unknown. It stays unknown under `not`, and only `true` grants. */
export type Truth = boolean | undefined;

export type Comparison = '==' | '!=' | '<' | '<=' | '>' | '>=';

type Numeric = number | bigint;

export const MAX_INTEGER_DIGITS = 100;
/** Two decimals of this many digits never round to the same double. */
export const MAX_DECIMAL_DIGITS = 15;

const DECIMAL = /^-?(0|[1-9]\d*)(?:\.(\d+))?$/;

/**
 * A value as an exact number. Text counts only in plain decimal form, because apps disagree about `007`, `1e3` and
 * `0x10`. A double beyond 2^53 does not count: it may have been rounded already.
 */
export function toNumber(value: unknown): Numeric | undefined {
  if (typeof value === 'bigint') return value;
  if (typeof value === 'number') return Math.abs(value) <= Number.MAX_SAFE_INTEGER ? value : undefined;
  if (typeof value !== 'string') return undefined;
  const [, whole, fraction = ''] = DECIMAL.exec(value) ?? [];
  if (whole === undefined) return undefined;
  if (whole.length + fraction.length <= MAX_DECIMAL_DIGITS) return Number(value);
  return fraction === '' && whole.length <= MAX_INTEGER_DIGITS ? BigInt(value) : undefined;
}

/** A string, or an integer's digits. */
export function toText(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  return typeof value === 'bigint' || Number.isSafeInteger(value) ? String(value) : undefined;
}

export function toTruth(value: unknown): Truth {
  return typeof value === 'boolean' ? value : undefined;
}

export function negate(truth: Truth): Truth {
  return truth === undefined ? undefined : !truth;
}

/** The one question that a missing value answers. */
export function isNull(value: unknown): Truth {
  return value === UNCLEAR ? undefined : value === undefined || value === null;
}

function equals(left: unknown, right: unknown): Truth {
  const type = typeof left;
  if (type === typeof right && (type === 'string' || type === 'boolean')) return left === right;
  const sign = order(left, right);
  return sign === undefined ? undefined : sign === 0;
}

/** Numbers by size, also when they come as text; other text by its characters. A mix of the two has no order. */
function order(left: unknown, right: unknown): number | undefined {
  const a = toNumber(left);
  const b = toNumber(right);
  if (a !== undefined && b !== undefined) return signOf(a, b);
  if (a !== undefined || b !== undefined) return undefined;
  return typeof left === 'string' && typeof right === 'string' ? signOf(left, right) : undefined;
}

/** `<` and `>` are exact between a bigint and a number. */
function signOf<T extends Numeric | string>(left: T, right: T): number {
  return Number(left > right) - Number(left < right);
}

function ordered(accepts: (sign: number) => boolean): (left: unknown, right: unknown) => Truth {
  return (left, right) => {
    const sign = order(left, right);
    return sign === undefined ? undefined : accepts(sign);
  };
}

export const COMPARISONS: Record<Comparison, (left: unknown, right: unknown) => Truth> = {
  '==': equals,
  '!=': (left, right) => negate(equals(left, right)),
  '<': ordered((sign) => sign < 0),
  '<=': ordered((sign) => sign <= 0),
  '>': ordered((sign) => sign > 0),
  '>=': ordered((sign) => sign >= 0),
};

/** Of two integers. It has the sign of the first, as in Java. */
export function remainder(left: unknown, right: unknown): Numeric | typeof UNCLEAR {
  const a = toNumber(left);
  const b = toNumber(right);
  if (!isInteger(a) || !isInteger(b) || Number(b) === 0) return UNCLEAR;
  return typeof a === 'number' && typeof b === 'number' ? a % b : BigInt(a) % BigInt(b);
}

function isInteger(value: Numeric | undefined): value is Numeric {
  return typeof value === 'bigint' || Number.isInteger(value);
}

/** Follows own properties of objects and positions of arrays. Nothing inherited can be reached, nor `length`. */
export function propertyAt(root: unknown, keys: readonly string[]): unknown {
  let value = root;
  for (const key of keys) {
    if (value === undefined || value === null) return undefined;
    if (typeof value !== 'object' || (Array.isArray(value) && !/^\d+$/.test(key))) return UNCLEAR;
    value = Object.hasOwn(value, key) ? (value as Record<string, unknown>)[key] : undefined;
  }
  return value;
}
