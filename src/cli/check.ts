import { type ConfigProblem, formatProblem } from '../config/problem.js';
import { buildGateway } from '../gateway/gateway.js';
import { openRuntime } from '../gateway/runtime.js';
import { createTelemetry } from '../telemetry/telemetry.js';
import { type Command, parseArguments } from './command.js';
import { settingsFlags, settingsLoader, settingsUsage } from './settings.js';

export const command: Command = {
  summary: 'Validate the configuration, without opening a port or a connection',
  usage: `postern check [--strict] [options]

      --strict                  Fail on warnings too
${settingsUsage}`,

  async run(args: string[]): Promise<number> {
    const { values } = parseArguments(args, { ...settingsFlags, strict: { type: 'boolean' } });
    const loaded = settingsLoader(values)();
    const runtime = await openRuntime(loaded.value, createTelemetry(loaded.value.log, { write: () => {} }));
    let warnings: readonly ConfigProblem[];
    try {
      const gateway = await buildGateway(loaded, runtime);
      warnings = gateway.warnings;
      await gateway.dispose();
    } finally {
      await runtime.close();
    }

    for (const warning of warnings) process.stderr.write(`warning: ${formatProblem(warning)}\n`);
    const subject = loaded.file ?? 'The configuration (no file)';
    const count = `${warnings.length} warning${warnings.length === 1 ? '' : 's'}`;
    if (values.strict && warnings.length > 0) {
      process.stderr.write(`${subject} has ${count}, and --strict allows none.\n`);
      return 1;
    }
    process.stdout.write(`${subject} is valid${warnings.length > 0 ? `, with ${count}` : ''}.\n`);
    return 0;
  },
};
