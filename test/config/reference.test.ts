import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { renderReference, withReference } from '../../src/config/reference.js';
import { configSchema } from '../../src/gateway/schema.js';
import { sample } from './sample.js';

test('docs/configuration.md is current', () => {
  const page = readFileSync(new URL('../../docs/configuration.md', import.meta.url), 'utf8');
  expect(page, 'Run: npm run reference').toBe(withReference(page, configSchema));
});

test('every link in the tables leads to a heading of its own', () => {
  const tables = renderReference(configSchema);
  const anchors = [...tables.matchAll(/^#+ (.*)/gm)].map(([, title = '']) =>
    title.toLowerCase().replace(/[^\w-]/g, ''),
  );
  const links = [...tables.matchAll(/\]\(#(.*?)\)/g)].map(([, anchor]) => anchor);
  expect(anchors).toEqual([...new Set(anchors)]);
  expect(anchors).toEqual(expect.arrayContaining(links));
});

test('a row gives the kind of value, the default as it is typed, and the description made safe for Markdown', () => {
  const rows = renderReference(sample).split('\n');
  expect(rows).toContain('| `port` | number | `8080` | Where \\| to \\<listen>. |');
  expect(rows).toContain('| `timeout` | duration | `5s` |  |');
  expect(rows).toContain('| `password` | text | **required** |  |');
  expect(rows).toContain('| `formLogin.title` | text | `Sign in` | The heading. |');
});
