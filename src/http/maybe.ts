/** A value now, or a promise of it. The common request never waits, and so allocates no promise. */
export type Maybe<T> = T | Promise<T>;

/** `Promise.then` that stays synchronous when `value` is. */
export function andThen<T, U>(value: Maybe<T>, next: (value: T) => Maybe<U>): Maybe<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}
