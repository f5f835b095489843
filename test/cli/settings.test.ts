import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { UsageError } from '../../src/cli/command.js';
import { settingsLoader } from '../../src/cli/settings.js';
import { scratch } from '../support/scratch.js';

const file = (yaml: string) => join(scratch({ 'c.yaml': yaml }), 'c.yaml');

test('a flag beats its variable, which beats the file', () => {
  const config = file('upstream: http://file');
  const url = (flags: object, env: Record<string, string>) =>
    settingsLoader({ config, ...flags }, env)().value.upstream?.url;
  expect(url({ upstream: 'http://flag' }, { POSTERN_UPSTREAM: 'http://variable' })).toContain('//flag');
  expect(url({}, { POSTERN_UPSTREAM: 'http://variable' })).toContain('//variable');
  expect(url({}, { POSTERN_UPSTREAM: '' })).toContain('//file');
});

test("--upstream keeps the file's other settings for the app", () => {
  const config = file('upstream: { url: "http://file", preserveHost: false }');
  expect(settingsLoader({ config, upstream: 'http://flag' }, {})().value.upstream?.preserveHost).toBe(false);
});

test('variables name the file, both listeners and the secret', () => {
  const secret = '${not a variable}'.repeat(2);
  const env = {
    POSTERN_CONFIG: file('ignore: /a'),
    POSTERN_LISTEN: '81',
    POSTERN_MANAGEMENT_LISTEN: '82',
    POSTERN_SECRET: secret,
  };
  expect(settingsLoader({}, env)().value).toMatchObject({
    ignore: ['/a'],
    server: { listen: { port: 81 } },
    management: { listen: { port: 82 } },
    secret: [secret],
  });
});

test('a short secret is reported with its variable and without its value', () => {
  const load = settingsLoader({ config: file('') }, { POSTERN_SECRET: 'hunter2' });
  expect(load).toThrow(/^(?!.*hunter2).*32 characters.*\(from POSTERN_SECRET\)$/);
});

test('each call reads the file again, and a file that is gone is an error', () => {
  const config = file('ignore: /a');
  const load = settingsLoader({ config }, {});
  writeFileSync(config, 'ignore: /b');
  expect(load().value.ignore).toEqual(['/b']);
  rmSync(config);
  expect(load).toThrow('does not exist');
});

test('an empty --config, as from an unset shell variable, does not fall back to the defaults', () => {
  expect(() => settingsLoader({ config: '' }, {})).toThrow(UsageError);
});
