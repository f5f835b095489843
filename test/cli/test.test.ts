import { join } from 'node:path';
import { expect, test } from 'vitest';
import { command } from '../../src/cli/test.js';
import { scratch } from '../support/scratch.js';
import { run } from './policy-commands.js';

const POLICY = `users: [{ name: "007", password: "{noop}x", roles: [USER] }]
rules:
  - { path: /admin/**, access: hasRole('ADMIN') }
  - { access: authenticated }
`;

function runCases(cases: string | Uint8Array) {
  const folder = scratch({ 'postern.yaml': POLICY, 'policy.test.yaml': cases });
  return run(command, folder, [join(folder, 'policy.test.yaml')]);
}

const PASSING = `- { request: GET /admin/x, user: 007, expect: deny }
- { request: GET /admin/x, roles: ADMIN, expect: allow }
- { request: GET /x, roles: [], expect: allow }
- { request: GET /x, expect: login }
`;

test('cases that hold give status 0, also from a UTF-16 file with CRLF', async () => {
  for (const cases of [PASSING, Buffer.from(`\ufeff${PASSING.replaceAll('\n', '\r\n')}`, 'utf16le')]) {
    expect(await runCases(cases)).toEqual({ status: 0, output: '4 passed, 0 failed\n' });
  }
});

test('each failure is explained with its line, and the status is 1', async () => {
  const { status, output } = await runCases(`${PASSING}- { request: GET /admin/y, user: 007, expect: allow }
- { name: a typo must not pass, request: GET /admin/x, user: 070, expect: deny }`);
  expect(status).toBe(1);
  expect(output).toContain('FAIL policy.test.yaml:5: GET /admin/y: expected allow, but the decision is deny');
  expect(output).toMatch(/rules\[0\] \(postern.yaml:3\)\n +hasRole\('ADMIN'\) {2}-> {2}false/);
  expect(output).toContain('FAIL policy.test.yaml:6: a typo must not pass: No user "070"');
  expect(output).toContain('4 passed, 2 failed');
});

test.each([
  ['[]', /no cases/],
  ['# nothing yet', /policy.test.yaml:\d/],
  ['- { request: GET /, expect: denied }', /:1:29: .*deny/],
  ['- { request: GET /, role: A, expect: deny }', /"roles"/],
  ['- { request: GET /, roles: , expect: deny }', /roles/],
  ['- { request: /admin, expect: deny }', /:1:14: .*a method and a path/],
  ['- { request: GET /, user: a, roles: B, expect: deny }', /names a real user/],
])('the file %j is refused', async (cases, message) => {
  await expect(runCases(cases)).rejects.toThrow(message);
});
