import { toJsonSchema } from '../config/json-schema.js';
import { configSchema } from '../gateway/schema.js';
import { type Command, parseArguments } from './command.js';

export const command: Command = {
  summary: 'Print the JSON Schema of the configuration, for editors',
  usage: 'postern schema',

  async run(args: string[]): Promise<number> {
    parseArguments(args, {});
    process.stdout.write(`${JSON.stringify(toJsonSchema(configSchema, 'Postern configuration'), null, 2)}\n`);
    return 0;
  },
};
