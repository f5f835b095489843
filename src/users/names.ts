/** In characters. A longer name is nobody's, and no source is asked for it. */
export const MAX_NAME_LENGTH = 256;

export const NAME_RULE = `A name has 1 to ${MAX_NAME_LENGTH} characters, and no control character`;

export function isPossibleName(name: string): boolean {
  return name !== '' && name.length <= MAX_NAME_LENGTH && !/\p{Cc}/u.test(name);
}

/** Equal for two spellings of one user's name: letter case and Unicode normal form make no difference. */
export function nameKey(name: string): string {
  return name.toLowerCase().normalize('NFC');
}

/**
 * Equal for spellings that a database's collation or a directory may take for one name: accents, width, spaces and
 * invisible characters make no difference either. It joins different users too, so it serves only to count failures.
 */
export function looseNameKey(name: string): string {
  return name
    .slice(0, 2 * MAX_NAME_LENGTH)
    .normalize('NFKD')
    .toLowerCase()
    .toUpperCase()
    .replace(/[\p{M}\p{Z}\p{Cc}\p{Default_Ignorable_Code_Point}]/gu, '');
}
