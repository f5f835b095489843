import { describe, expect, test } from 'vitest';
import { pathPatternSchema } from '../../src/access/matcher.js';
import { parsePermission } from '../../src/access/permissions.js';
import { compileRoles, roleHierarchySchema, rolePermissionsSchema } from '../../src/access/roles.js';
import { ruleSchema } from '../../src/access/rules.js';
import { inspectPath } from '../../src/http/firewall.js';
import { vectors } from '../support/vectors.js';
import { request, table, user } from './requests.js';

describe("Spring's path patterns", () => {
  const cases: { pattern: string; path: string; matches: boolean }[] = vectors('path-patterns').cases;
  const emptySegment = cases.filter(({ pattern, path }) => pattern.includes('//') || path.includes('//'));
  const lineBreak = cases.filter(({ path }) => path.includes('\n'));
  const kept = cases.filter((entry) => !emptySegment.includes(entry) && !lineBreak.includes(entry));

  test.each(kept)('$pattern on $path gives $matches', ({ pattern, path, matches }) => {
    const readings = [path.slice(1).split('/').map(decodeURIComponent)];
    const verdict = table([{ path: pattern, access: 'permitAll' }]).decide({ ...request('/'), readings });
    expect(verdict.allowed).toBe(matches);
  });

  test.each([...emptySegment, ...lineBreak])('departure: $pattern on $path is refused', ({ pattern, path }) => {
    if (pattern.includes('//')) expect(pathPatternSchema.safeParse(pattern).error?.message).toContain('empty segment');
    else expect(() => inspectPath(path, [])).toThrow(/double slash|control character/);
  });
});

describe("Spring's role hierarchy", () => {
  const { cases, invalid } = vectors('role-hierarchy');

  test.each<{ hierarchy: string; granted: string[]; reachable: string[] }>(cases)(
    '$granted reaches $reachable',
    ({ hierarchy, granted, reachable }) => {
      const { roles, authorities } = compileRoles(roleHierarchySchema.parse([hierarchy]), {}).grants(granted);
      expect(new Set([...roles.map((role) => `ROLE_${role}`), ...authorities])).toEqual(new Set(reachable));
    },
  );

  test.each<{ hierarchy: string }>(invalid)('$hierarchy is a cycle', ({ hierarchy }) => {
    expect(roleHierarchySchema.safeParse([hierarchy]).error?.message).toContain('cycle');
  });
});

describe("Spring's address matcher", () => {
  const { cases, invalid } = vectors('ip-address');

  test.each<{ pattern: string; address: string; matches: boolean }>(cases)(
    '$pattern on $address gives $matches',
    ({ pattern, address, matches }) => {
      const verdict = table([{ access: `hasIpAddress('${pattern}')` }]).decide(request('/', { address }));
      expect(verdict.allowed).toBe(matches);
    },
  );

  test.each<string>(invalid)('%j is refused at load', (pattern) => {
    expect(ruleSchema.safeParse({ access: `hasIpAddress('${pattern}')` }).success).toBe(false);
  });
});

describe("Shiro's wildcard permissions", () => {
  const { cases, invalid } = vectors('wildcard-permissions');

  test.each<{ granted: string; required: string; implies: boolean }>(cases)(
    '$granted for $required gives $implies',
    ({ granted, required, implies }) => {
      const rules = table([{ access: `hasPermission('${required}')` }]);
      expect(rules.decide(request('/', { identity: user([granted]) })).allowed).toBe(implies);
    },
  );

  test.each<string>(invalid)('%j is refused', (text) => {
    expect(parsePermission(text)).toBeUndefined();
    expect(ruleSchema.safeParse({ access: `hasPermission('${text}')` }).success).toBe(false);
    expect(rolePermissionsSchema.safeParse({ STAFF: [text] }).success).toBe(false);
  });
});
