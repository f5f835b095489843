import { Ajv } from 'ajv';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { toJsonSchema } from '../../src/config/json-schema.js';
import { problems, sample } from './sample.js';

const schema = toJsonSchema(sample, 'Sample');
const validate = new Ajv({ allowUnionTypes: true }).compile(JSON.parse(JSON.stringify(schema)));
const verdicts = (yaml: string) => ({
  loader: problems(yaml, { env: { N: '1', B: 'true', S: 'lax', D: '1s' } }).length === 0,
  editor: validate(parse(yaml)),
});

test.each([
  '',
  'rules: { path: /a, access: x }',
  'users: [{ name: 007, password: true }]',
  'server: { port: "${N}", open: "${B}", sameSite: "${S}" }',
  'server: { port: "81", open: yes, header: off, proxies: }',
  'upstream: { url: "http://a", timeout: "${D}" }',
  'filters:\n  formLogin:\nserver:',
  'grants: { A: b, C: [d] }\noptions: [{ any: thing }]',
])('editors and the loader both take %j', (yaml) => {
  expect(verdicts(yaml)).toEqual({ loader: true, editor: true });
});

test.each([
  'sever: {}',
  'users: [{ name: a }]',
  'users: [{ name: a, password: }]',
  'server: { port: many }',
  'server: { sameSite: never }',
  'upstream: { url: "http://a", timeout: 5 }',
  'rules: [{ path: , access: x }]',
  'filters: { formLogin: [a] }',
])('editors and the loader both refuse %j', (yaml) => {
  expect(verdicts(yaml)).toEqual({ loader: false, editor: false });
});

test('a key has its description and default', () => {
  expect(schema).toHaveProperty(
    'definitions.formLogin.properties.title',
    expect.objectContaining({ description: 'The heading.', default: 'Sign in' }),
  );
});
