import { existsSync } from 'node:fs';

/**
 * For values of the format `file-or-url`. A URL is no file, and a relative path always is. `/static/logo.png` and
 * `/etc/postern/logo.png` look alike, so there the disk decides: what is not on it is a path on the site.
 */
export function namesFile(value: string): boolean {
  if (/^(?:[a-z][a-z\d+.-]+:|\/\/)/i.test(value)) return false;
  return !value.startsWith('/') || existsSync(value);
}
