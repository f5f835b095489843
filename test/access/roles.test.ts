import { expect, test } from 'vitest';
import { compileRoles, roleHierarchySchema, rolePermissionsSchema } from '../../src/access/roles.js';

test.each([
  'ADMIN > STAFF > USER',
  'ADMIN>STAFF>USER',
  'ROLE_ADMIN >ROLE_STAFF> USER',
  'STAFF > USER\r\nADMIN > STAFF\n',
])('%j gives an administrator all three roles', (text) => {
  const { grants } = compileRoles(roleHierarchySchema.parse([text]), {});
  expect(grants(['ROLE_ADMIN']).roles).toEqual(['ADMIN', 'STAFF', 'USER']);
  expect(grants(['ROLE_USER'])).toEqual({ roles: ['USER'], authorities: [] });
});

test('the hierarchy also holds for authorities, and an authority never passes for the role of its name', () => {
  const { grants } = compileRoles(['ADMIN > STAFF > report:write > report:read', 'WRITE > READ'], {});
  expect(grants(['ROLE_ADMIN'])).toEqual({ roles: ['ADMIN', 'STAFF'], authorities: ['report:read', 'report:write'] });
  expect(grants(['WRITE'])).toEqual({ roles: [], authorities: ['READ', 'WRITE'] });
  expect(grants(['ADMIN']).roles).toEqual([]);
});

test('rolePermissions reach every role above, and a role named like a property of Object is only a name', () => {
  const { grants } = compileRoles(['ADMIN > STAFF'], { ROLE_STAFF: ['report:read,write'], ADMIN: ['*'] });
  expect(grants(['ROLE_ADMIN', 'own']).authorities).toEqual(['*', 'own', 'report:read,write']);
  expect(grants(['ROLE_constructor', '__proto__'])).toEqual({ roles: ['constructor'], authorities: ['__proto__'] });
});

test('one principal and method always give the same identity', () => {
  const { identify } = compileRoles([], {});
  const principal = { name: 'alice', source: 'file', authorities: ['ROLE_B', 'ROLE_A', 'ROLE_B'] };
  const identity = identify(principal, 'form');
  expect(identity).toMatchObject({ name: 'alice', roles: ['A', 'B'], attributes: {}, method: 'form' });
  expect(identify(principal, 'basic').method).toBe('basic');
  expect(identify(principal, 'form')).toBe(identity);
});

test.each([
  [['A > B', 'ROLE_B > C > A'], 1, 'cycle with "C > A"'],
  [['A > ROLE_A'], 0, 'cycle'],
  [['A > B', 'ADMIN'], 1, 'a name on each side'],
  [['A > > B'], 0, 'a name on each side'],
  [['A > B, C > D'], 0, 'an entry of its own'],
])('the hierarchy %j is refused', (entries, entry, message) => {
  expect(roleHierarchySchema.safeParse(entries).error?.issues).toMatchObject([
    { path: [entry], message: expect.stringContaining(message) },
  ]);
});

test.each(['report:', 'report::7', 'report:read, write'])('the permission %j is refused', (permission) => {
  expect(rolePermissionsSchema.safeParse({ STAFF: [permission] }).success).toBe(false);
});
