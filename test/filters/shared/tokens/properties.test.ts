import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { isPermitted, requirePermission } from '../../../../src/access/permissions.js';
import {
  claimAt,
  claimedRoles,
  claimSettings,
  scopeAuthorities,
} from '../../../../src/filters/shared/tokens/claims.js';
import { Federation } from '../../../../src/filters/shared/tokens/federation.js';
import { seal, unseal } from '../../../../src/filters/shared/tokens/seal.js';
import { Keyring } from '../../../../src/http/keyring.js';

const RUNS = { seed: 1, numRuns: 300 };
const textOf = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units), maxLength: 6 });

describe('claims', () => {
  const tricky = textOf('*', ',', ':', ' ', 'report', 'read', 'ROLE_', 'ANONYMOUS');
  const claim = fc.oneof(tricky, fc.array(tricky), fc.jsonValue());

  it('give scopes that grant no permission and no role', () => {
    fc.assert(
      fc.property(claim, (scope) => {
        const authorities = scopeAuthorities(scope);
        expect(isPermitted(authorities, requirePermission('report:read'))).toBe(false);
        expect(authorities.filter((name) => !name.startsWith('SCOPE_'))).toEqual([]);
      }),
      RUNS,
    );
  });

  it('give roles and nothing else', () => {
    const options = z.object(claimSettings).parse({});
    fc.assert(
      fc.property(claim, (roles) => {
        expect(claimedRoles({ roles }, options).filter((name) => !/^ROLE_(?!ROLE_|ANONYMOUS$)./su.test(name))).toEqual(
          [],
        );
      }),
      RUNS,
    );
  });

  it('are found under nested keys that themselves hold dots, and never on the prototype', () => {
    fc.assert(
      fc.property(fc.array(fc.constantFrom('a', 'b.c', 'https://x.y/z'), { minLength: 1 }), (keys) => {
        expect(
          claimAt(
            keys.reduceRight<unknown>((value, key) => ({ [key]: value }), 'found'),
            keys.join('.'),
          ),
        ).toBe('found');
      }),
      RUNS,
    );
    expect(claimAt({}, 'constructor.name')).toBeUndefined();
  });
});

describe('names', () => {
  it('from different issuers or claims never meet, however alike those are spelled', () => {
    const voucher = fc.record({
      issuer: fc.constantFrom('https://a', 'http://a', 'https://a/', 'https://A', 'https://a/sub', 'a-sub', 'corp'),
      nameClaim: fc.constantFrom('sub', 'email'),
      login: fc.option(fc.record({ id: fc.constantFrom('a', 'corp', 'Corp'), clientId: fc.constant('c') }), {
        nil: undefined,
      }),
    });
    fc.assert(
      fc.property(fc.array(voucher, { minLength: 1, maxLength: 5 }), (vouchers) => {
        const federation = new Federation(vouchers, { exist: true });
        const names = vouchers.map((one) => federation.namer(one)('alice')?.toLowerCase());
        expect(new Set(names).size).toBe(new Set(vouchers.map(({ issuer, nameClaim }) => issuer + nameClaim)).size);
        expect(names).not.toContain('alice');
      }),
      RUNS,
    );
  });
});

describe('a seal', () => {
  it('opens for its own purpose, and not after any change', () => {
    const keyring = new Keyring(['secret']);
    fc.assert(
      fc.property(fc.string(), fc.nat(), fc.constantFrom('A', 'B', '', '.', '='), (text, position, sign) => {
        const sealed = seal(keyring, 'one', { text });
        expect(unseal(keyring, 'one', sealed)).toMatchObject({ text });
        expect(unseal(keyring, 'two', sealed)).toBeUndefined();
        const at = position % sealed.length;
        if (sealed[at] !== sign)
          expect(unseal(keyring, 'one', sealed.slice(0, at) + sign + sealed.slice(at + 1))).toBeUndefined();
      }),
      RUNS,
    );
  });
});
