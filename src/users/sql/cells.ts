/** A column's value as text. Drivers give a binary column as bytes, and a numeric name as a number. */
export function textOf(cell: unknown): string | undefined {
  if (typeof cell === 'string') return cell;
  if (typeof cell === 'number' || typeof cell === 'bigint') return String(cell);
  return cell instanceof Uint8Array ? Buffer.from(cell).toString() : undefined;
}

/** Whether a boolean, a number, a bit or a word says yes. NULL and whatever is not understood say no. */
export function isTrue(cell: unknown): boolean {
  if (typeof cell === 'boolean') return cell;
  const text = textOf(cell)?.trim() ?? '';
  // A bit comes as one byte.
  if (text === '\x01') return true;
  return /^-?\d+(\.\d+)?$/.test(text) ? Number(text) !== 0 : /^(t|true|y|yes)$/i.test(text);
}
