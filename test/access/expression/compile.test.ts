import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { compileExpression } from '../../../src/access/expression/compile.js';
import { PLAIN_ANONYMOUS, ruleSchema } from '../../../src/access/rule-schema.js';
import { TextError } from '../../../src/access/text-error.js';
import { type Extras, request, user } from '../requests.js';

interface Case extends Extras {
  query?: string;
  id?: string;
  object?: unknown;
}

function compile(text: string) {
  return compileExpression(text, { variables: ['id'], object: 'filterObject', anonymous: PLAIN_ANONYMOUS });
}

/** `unknown` if neither the expression nor its negation grants. */
function truth(text: string, { query = '', id = '7', object, ...extras }: Case = {}) {
  const holds = (expression: string) =>
    compile(expression).test(request(`/?${query}`, extras), new Map([['id', id]]), object);
  if (holds(text)) return true;
  return holds(`not (${text})`) ? false : 'unknown';
}

describe('who is asking', () => {
  test.each([
    ['permitAll', true, true, true],
    ['denyAll()', false, false, false],
    ['authenticated', false, true, true],
    ['isAuthenticated()', false, true, true],
    ['isAnonymous()', true, false, false],
    ['isRememberMe()', false, true, false],
    ['isFullyAuthenticated()', false, false, true],
    ["hasRole('ANONYMOUS') and hasAuthority('ROLE_ANONYMOUS')", true, false, false],
    ["principal.username == 'alice' && authentication.name == 'alice'", 'unknown', true, true],
    ["authentication.name != 'bob'", 'unknown', true, true],
  ])('%s is %s for a visitor, %s for a remembered user and %s after a password', (text, ...expected) => {
    const identities = [undefined, user([], {}, 'remember-me'), user()];
    expect(identities.map((identity) => truth(text, { identity }))).toEqual(expected);
  });

  const identity = user(['ROLE_A', 'ROLE_B', 'x', 'report:read,write:7', 'news:*'], {
    email: 'alice@example.com',
    attributes: { level: 3, org: { id: "o'1" }, verified: true },
  });

  test.each([
    ["hasRole('A') and hasRole('ROLE_A') and hasAuthority('ROLE_A')", true],
    ["hasRole('a') or hasRole('x') or hasAuthority('A')", false],
    ["hasAnyRole('C', 'B') and hasAllRoles('A', 'ROLE_B') and not hasAllRoles('A', 'C')", true],
    ["hasAnyAuthority('y', 'x') and hasAllAuthorities('x', 'ROLE_A') and !hasAllAuthorities('x', 'y')", true],
    ["hasAuthority('news:read')", false],
    ["hasPermission('NEWS:read') and hasPermission('news', 'edit')", true],
    ["hasPermission(#id, 'report', 'read') and hasPermission(7, 'report', 'write')", true],
    ["hasPermission('report:read') or hasPermission(8, 'report', 'read')", false],
    ["principal.email matches '.*@example\\.com'", true],
    ["principal.email matches 'example'", false],
    ["principal.attributes.level >= 3 and principal.attributes['org']?.id == 'o''1'", true],
    ['principal.attributes.verified and authentication.principal.username eq "alice"', true],
    ["request.method == 'GET' AND request.host == 'app.example.com'", true],
    ['true or false and false', true],
    ['(true or false) and false', false],
    ['not true or true', true],
  ])('%s is %s', (text, expected) => {
    expect(truth(text, { identity })).toBe(expected);
  });

  test.each(['*', '7,8', '7:x', '7,7', ''])('the path variable %j does not widen a permission', (id) => {
    expect(truth("hasPermission(#id, 'report', 'read')", { identity, id })).toBe('unknown');
  });

  test('a variable cannot add parts to a permission, and a wildcard grant covers any id', () => {
    expect(truth("hasPermission('report', #id)", { identity, id: 'read:7' })).toBe('unknown');
    expect(truth("hasPermission(#id, 'news', 'read')", { identity, id: 'urn:a:1' })).toBe(true);
  });

  test.each([
    ['10.0.0.0/8', '10.1.2.3', true],
    ['10.0.0.0/8', '::ffff:10.1.2.3', true],
    ['10.0.0.0/8', '::ffff:a01:203', true],
    ['::ffff:10.0.0.0/104', '10.1.2.3', true],
    ['::ffff:10.0.0.0/104', '11.1.2.3', false],
    ['0.0.0.0/0', '2001:db8::1', false],
    ['::/0', '10.1.2.3', false],
    ['fe80::/10', 'fe80::1%eth0.1', true],
    ['0.0.0.0/0', 'unknown', 'unknown'],
    ['0.0.0.0/0', '', 'unknown'],
  ])("hasIpAddress('%s') from %s is %s", (range, address, expected) => {
    expect(truth(`hasIpAddress('${range}')`, { address })).toBe(expected);
  });
});

describe('a missing or repeated value', () => {
  test.each([
    "header('X-A') == header('X-B')",
    "header('X-A') != 'x'",
    "param('a') == principal.email",
    "param('a') matches '.*'",
    "param('a') < 1",
    "(param('a') == 'x') == false",
    "hasRole(param('a'))",
    "param('a') % 2 == null",
    "param('a') == 'x' and true",
    "param('a') == 'x' or false",
  ])('leaves %s unknown', (text) => {
    expect(truth(text, { identity: user() })).toBe('unknown');
  });

  test('does not matter where the rest decides', () => {
    expect(truth("param('a') == 'x' or true")).toBe(true);
    expect(truth("param('a') == 'x' and false")).toBe(false);
  });

  test('can be asked for with null, but only if it is missing', () => {
    expect(truth("param('a') == null")).toBe(true);
    expect(truth("null != param('a')", { query: 'a=' })).toBe(true);
    expect(truth("param('a') == null", { query: 'a=1&a=1' })).toBe('unknown');
  });

  test.each(['a_b=1&a_b=1', 'a_b=1&a_b[]=2', 'A_B=2&a_b=1', 'a_b=1&a.b=2', 'a_b=1&%61_b=2', 'a_b[0]=1'])(
    'is what %s gives',
    (query) => expect(truth("param('a_b') == 1 or param('a_b') == null", { query })).toBe('unknown'),
  );

  test('is what a header gives when it comes twice, or also with underscores', () => {
    expect(truth("header('X-A') == 'x'", { headers: { 'x-a': 'x' } })).toBe(true);
    expect(truth("header('X-A') == 'x'", { headers: { 'x-a': ['x', 'x'] } })).toBe('unknown');
    expect(truth("header('X-A') == 'x'", { headers: { 'x-a': 'x', x_a: 'y' } })).toBe('unknown');
  });
});

describe('numbers', () => {
  test.each([
    ['#id == 7', '7', true],
    ['#id < 10 and #id > -1.5', '9', true],
    ["#id < '10'", '9', true],
    ["#id == '7'", '7.0', false],
    ['#id % 2 == 1', '9007199254740993', true],
    ['#id == 9007199254740992', '9007199254740993', false],
    ["#id < '2030-01-01'", '2029-12-31', true],
    ["#id < '100'", '0999', 'unknown'],
    ['#id % 2 == 0', '1.5', 'unknown'],
    ['4 % #id == 0', '0', 'unknown'],
    ...['007', '7e0', '0x7', ' 7', '+7', 'x', '', '7.0000000000000000001'].map((id) => ['#id == 7', id, 'unknown']),
  ] as [string, string, unknown][])('%s for %j is %s', (text, id, expected) => {
    expect(truth(text, { id })).toBe(expected);
  });

  test('integers beyond 2^53 are never equal by rounding', () => {
    const id = '9007199254740993';
    expect(truth('filterObject == #id', { id, object: 9007199254740993n })).toBe(true);
    expect(truth('filterObject == #id', { id, object: 9007199254740992n })).toBe(false);
    expect(truth('filterObject == #id', { id, object: Number(id) })).toBe('unknown');
    expect(truth('filterObject.a == filterObject.b', { object: { a: 2 ** 53, b: 2 ** 53 } })).toBe('unknown');
  });
});

describe('objects', () => {
  const object = { owner: 'alice', gone: null, list: [{ n: 1 }], flag: 'true' };

  test.each([
    ["filterObject.owner == 'alice' and filterObject.list[0].n == 1", true],
    ['filterObject.gone == null and filterObject.absent.deeper == null and filterObject.list != null', true],
    ['filterObject.gone == filterObject.gone', 'unknown'],
    ['filterObject.list == filterObject.list', 'unknown'],
    ['filterObject.flag', 'unknown'],
    ['filterObject.list.length == 1', 'unknown'],
    ['filterObject.list.secret == null', 'unknown'],
    ['filterObject.owner.length == 5', 'unknown'],
    ["filterObject.constructor.name == 'Object'", 'unknown'],
    ['filterObject.__proto__ != null or principal.attributes.toString != null', false],
  ])('%s is %s', (text, expected) => {
    expect(truth(text, { object, identity: user() })).toBe(expected);
  });

  test('matches gives up on a text that is too long, and never backtracks', () => {
    expect(truth("filterObject matches '(a+)+b'", { object: 'a'.repeat(10_000) })).toBe(false);
    expect(truth("filterObject matches '(a+)+b'", { object: 'a'.repeat(1_000_000) })).toBe('unknown');
  });
});

describe('a faulty expression', () => {
  // ^ marks the column.
  test.each([
    ['^', 'is empty'],
    ["permitAll or ^hasRol('A')", 'Did you mean hasRole?'],
    ['^permitall', 'Did you mean permitAll?'],
    ["^constructor('x')", 'unknown function'],
    ['^__proto__', 'unknown name'],
    ['hasRole(^ADMIN)', "hasRole('ADMIN')"],
    ['^hasRole', 'without arguments'],
    ['^hasRole()', 'no argument'],
    ["hasRole('A', ^'B')", 'hasAnyRole'],
    ['hasRole(^1)', 'needs text here, not a number'],
    ["hasRole(^'')", 'empty role'],
    ["isAnonymous(^'x')", 'too many'],
    ["hasRole('A'^", 'Add ")"'],
    ["hasRole(^'A)", 'never closed'],
    ['hasRole(^‘A’)', 'straight quotes'],
    ["hasRole('A') ^hasRole('B')", '"and", "or"'],
    ["hasRole('A') and^", 'ends too early'],
    ["#id ^= 'a'", 'Compare with =='],
    ["^#nmae == 'a'", 'Bound here: #id'],
    ["^id == 'a'", '#id'],
    ["principal.^usernme == 'a'", 'Did you mean principal.username?'],
    ['principal.username.^length > 1', 'has none'],
    ["principal.username.^equals('a')", 'no methods'],
    ['^#id', 'needs a condition'],
    ["not ^#id == 'a'", 'brackets'],
    ['#id == ^true', 'never holds'],
    ["#id % 2 == ^'even'", 'never holds'],
    ['#id == ^007', 'leading zeros'],
    ['#id % ^0 == 1', 'not 0'],
    ["^hasRole('A') == null", 'not a condition'],
    ["#id matches ^'('", 'invalid regular expression'],
    ["#id matches ^param('p')", 'in quotes'],
    ["hasIpAddress(^'10.0.0.0/33')", 'CIDR'],
    ["hasIpAddress(^header('X'))", 'in quotes'],
    ["hasPermission(^'a::b')", 'empty part'],
    ["hasPermission('a:' ^+ #id)", 'cannot be joined'],
    ["header(^'a b') == 'x'", "header's name"],
    ['^@guard.check()', 'custom filter'],
    [`${'('.repeat(33)}^${'('.repeat(3000)}`, 'more than 32 deep'],
    [`${'!'.repeat(33)}^${'!'.repeat(3000)}true`, 'more than 32 deep'],
    [`1${'%1'.repeat(32)}%^1${'%1'.repeat(3000)}`, 'more than 32 deep'],
    [`^${'true or '.repeat(2000)}true`, 'longer than 8192'],
  ])('%#: is a load error at its column', (marked, message) => {
    const { error } = ruleSchema.safeParse({ path: ['/{id}'], access: marked.replace('^', '') });
    expect(error?.issues).toMatchObject([
      { path: ['access'], params: { offset: marked.indexOf('^') }, message: expect.stringContaining(message) },
    ]);
  });

  test('uses a variable that only some of the patterns bind', () => {
    expect(ruleSchema.safeParse({ path: ['/a/{id}', '/b'], access: '#id == 1' }).error?.message).toContain('not bound');
  });

  test('a long flat list is not one', () => {
    expect(truth(`${'false or '.repeat(800)}true`)).toBe(true);
  });

  test('random text gives only a TextError inside the text, or an expression that runs', () => {
    const words = `( ) ( ) , . [ ] ! and or not == != < >= % matches null true 0 7 -1.5 'a' '' '(' ' " #id # principal
      attributes username request filterObject hasRole hasPermission hasIpAddress header param permitAll __proto__`;
    const soup = fc.array(fc.constantFrom(...words.split(/\s+/)), { maxLength: 9 }).map((tokens) => tokens.join(' '));
    const { term } = fc.letrec<{ term: string }>((tie) => ({
      term: fc.oneof(
        { maxDepth: 3 },
        fc.constantFrom('#id', "'a'", '7', 'null', 'true', 'filterObject.a', 'filterObject[0]', 'principal.email'),
        fc
          .tuple(tie('term'), fc.constantFrom('and', 'or', '==', '<', '%', 'matches'), tie('term'))
          .map((parts) => `(${parts.join(' ')})`),
        fc
          .tuple(fc.constantFrom('not', 'hasRole', 'hasPermission', 'param'), fc.array(tie('term'), { maxLength: 3 }))
          .map(([name, operands]) => `${name}(${operands})`),
      ),
    }));
    fc.assert(
      fc.property(fc.oneof(soup, term, fc.string({ unit: 'binary' })), fc.jsonValue(), (text, object) => {
        let expression: ReturnType<typeof compile>;
        try {
          expression = compile(text);
        } catch (error) {
          expect(error).toBeInstanceOf(TextError);
          expect((error as TextError).offset).toBeLessThanOrEqual(text.length);
          return;
        }
        expect(expression.test(request('/'), new Map([['id', '7']]), object)).toBeTypeOf('boolean');
      }),
      { seed: 5, numRuns: 6000 },
    );
  });
});
