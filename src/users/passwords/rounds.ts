// The loops of the formats that have no asynchronous implementation. The worker gets each function as its source
// text, so none may refer to anything but its parameters and globals.

export interface Job {
  /** A digest, as Node.js names it. */
  readonly algorithm: string;
  readonly rounds: number;
  readonly salt: Uint8Array;
  readonly password: string;
  /** The prefix of an MD5-crypt hash, which is part of its input. */
  readonly magic?: string | undefined;
}

/** The job's digest, over all the parts in a row. */
export type Digest = (...parts: Uint8Array[]) => Uint8Array;

/** The digest of salt and password, digested again until there were `rounds` in all. */
export function iterate(digest: Digest, { rounds, salt, password }: Job): Uint8Array {
  let result = digest(salt, Buffer.from(password));
  for (let round = 1; round < rounds; round++) result = digest(result);
  return result;
}

/** MD5-crypt if the job has a `magic`, and else SHA-crypt, which grew out of it. */
export function crypt(digest: Digest, { rounds, salt, password, magic }: Job): Uint8Array {
  const none = Buffer.alloc(0);
  const repeatTo = (length: number, bytes: Uint8Array): Uint8Array => Buffer.alloc(length, bytes);
  let key: Uint8Array = Buffer.from(password);

  const alternate = digest(key, salt, key);
  const parts = [key, Buffer.from(magic ?? ''), salt, repeatTo(key.length, alternate)];
  const [forOne, forZero] = magic ? [Buffer.alloc(1), key.subarray(0, 1)] : [alternate, key];
  for (let bits = key.length; bits > 0; bits >>= 1) parts.push(bits & 1 ? forOne : forZero);
  let result = digest(...parts);

  if (!magic) {
    key = repeatTo(key.length, digest(repeatTo(key.length ** 2, key)));
    salt = repeatTo(salt.length, digest(repeatTo(salt.length * (16 + (result[0] ?? 0)), salt)));
  }
  for (let round = 0; round < rounds; round++) {
    const [first, last] = round % 2 ? [key, result] : [result, key];
    result = digest(first, round % 3 ? salt : none, round % 7 ? key : none, last);
  }
  return result;
}
