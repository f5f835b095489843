import { HASH_ALGORITHMS, hashPassword, UnusablePassword } from '../users/passwords/hash-password.js';
import { type Command, parseArguments, UsageError } from './command.js';
import { readPassword } from './read-password.js';

export const command: Command = {
  summary: 'Hash a password, for the users of the configuration file',
  usage: `postern hash [--algorithm NAME]

Reads the password from a hidden prompt, or from standard input, and prints its hash.

Options:
  --algorithm NAME  ${HASH_ALGORITHMS.join(', ')} (default: bcrypt)`,

  async run(args: string[]): Promise<number> {
    const { values } = parseArguments(args, { algorithm: { type: 'string', default: 'bcrypt' } });
    const algorithm = HASH_ALGORITHMS.find((name) => name === values.algorithm);
    if (!algorithm) throw new UsageError(`--algorithm must be one of ${HASH_ALGORITHMS.join(', ')}.`);
    try {
      process.stdout.write(`${await hashPassword(await readPassword(), algorithm)}\n`);
      return 0;
    } catch (error) {
      if (!(error instanceof UnusablePassword)) throw error;
      process.stderr.write(`${error.message}\n`);
      return 1;
    }
  },
};
