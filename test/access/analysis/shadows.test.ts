import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Shadows } from '../../../src/access/analysis/shadows.js';
import { ask, firstMatch, type Match, match } from '../naive.js';

function shadowOver(later: Match, earlier: Match[]) {
  const shadows = new Shadows<number>();
  for (const [index, one] of earlier.entries()) shadows.add(one, index);
  return shadows.over(later);
}

test.each([
  ['/a/**', '/a', true],
  ['/a/**', '/a/{id}/**/x', true],
  ['/{*all}', '/**', true],
  ['/a/{name}', '/a/{id:\\d+}', true],
  ['/a/{x:\\d+}', '/a/{id:\\d+}', true],
  ['/a/{id:\\d+}', '/a/7', true],
  ['/**/*.js', '/lib/**/app-?.min.js', true],
  ['/**/admin/**', '/x/**/admin/y', true],
  ['/a/*', '/a/', true],
  ['/a/*', '/a/**', false],
  ['/a/{id}', '/a/*', false],
  ['/a/{id:\\d+}', '/a/{id}', false],
  ['/a/?', '/a/*x', false],
  ['/a', '/A', false],
  ['/a', '/a/', false],
])('that %s hides %s is %s', (earlier, later, hides) => {
  expect(shadowOver({ path: [later] }, [{ path: [earlier] }]) !== undefined).toBe(hides);
});

test('methods and hosts count, and several rules may hide one together', () => {
  expect(shadowOver({}, [{ method: ['GET'] }, { host: ['*.test'] }])).toBeUndefined();
  expect(shadowOver({ method: ['GET'] }, [{ method: ['HEAD'] }])).toBeUndefined();
  expect(shadowOver({ host: ['a*.b.test'] }, [{ host: ['*.test'] }])?.by).toEqual([0]);
  expect(shadowOver({ method: ['HEAD', 'PUT'] }, [{ method: ['GET'] }, { method: ['PUT'] }])?.by).toEqual([0, 1]);
  expect(shadowOver({ path: ['/a/b', '/c'] }, [{ path: ['/a/*'] }])).toEqual({ by: [0], only: ['/a/b'] });
});

test('what is called hidden is never the first match of a request', () => {
  const asks = fc.sample(ask, { seed: 5, numRuns: 300 });
  let hidden = 0;
  fc.assert(
    fc.property(fc.array(match, { minLength: 1, maxLength: 3 }), match, (earlier, later) => {
      const shadow = shadowOver(later, earlier);
      if (!shadow) return;
      hidden++;
      const rows = [...earlier, { ...later, path: (shadow.only as string[] | undefined) ?? later.path }];
      expect(asks.filter((asked) => firstMatch(rows, asked, false)?.index === earlier.length)).toEqual([]);
    }),
    { seed: 5, numRuns: 1000 },
  );
  expect(hidden).toBeGreaterThan(100);
});
