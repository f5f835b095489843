import { readdirSync, readFileSync } from 'node:fs';

const root = new URL('../../', import.meta.url);

export const PAGES = ['README.md', ...readdirSync(new URL('docs', root)).map((name) => `docs/${name}`)].filter((name) =>
  name.endsWith('.md'),
);

export function readPage(page: string) {
  return readFileSync(new URL(page, root), 'utf8');
}

/** The fenced blocks of a page whose fence says exactly `language`. */
export function codeBlocks(page: string, language: string) {
  const text = readPage(page);
  return [...text.matchAll(/^( *)```(.*)\n([\s\S]*?)^\1```/gm)]
    .filter(([, , said]) => said === language)
    .map(({ 3: code = '', index }) => ({ page, line: text.slice(0, index).split('\n').length, code }));
}
