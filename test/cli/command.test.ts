import { expect, test } from 'vitest';
import { parseArguments, UsageError } from '../../src/cli/command.js';

const flags = {
  config: { type: 'string', short: 'c' },
  role: { type: 'string', multiple: true },
  strict: { type: 'boolean' },
} as const;

test('flags and other words may come in any order', () => {
  const parsed = parseArguments(['--role=A', 'x', '-c', 'f', '--role', 'B', '--strict'], flags, 1);
  expect(parsed).toEqual({ values: { config: 'f', role: ['A', 'B'], strict: true }, positionals: ['x'] });
});

test.each([
  ['--confg=f', 'There is no option --confg. Did you mean --config?'],
  ['--constructor', 'There is no option --constructor.'],
  ['--config', '--config needs a value.'],
  ['--config --strict', '--config needs a value.'],
  ['--strict=no', '--strict takes no value.'],
  ['-c a --config b', 'Give --config only once.'],
  ['hunter2', 'Too many arguments: this command takes only options.'],
])('%s is wrong usage', (line, message) => {
  expect(() => parseArguments(line.split(' '), flags)).toThrow(new UsageError(message));
});
