import { type Logger, pino } from 'pino';
import { z } from 'zod';
import { escapeControls, readableLine } from './readable.js';

export const logSchema = z.strictObject({
  level: z
    .enum(['debug', 'info', 'warn', 'error', 'silent'])
    .default('info')
    .describe('The least severe lines to write. Above `info`, logins, logouts and denials leave no trace in the log.'),
  format: z
    .enum(['auto', 'json', 'readable'])
    .default('auto')
    .describe('`json` writes one object a line. `auto` is `readable` on a terminal, and `json` anywhere else.'),
  access: z
    .boolean()
    .default(false)
    .describe('Write a line for every request, at level `info`. It has the path and the user, never the query.'),
});

export type LogOptions = z.output<typeof logSchema>;
export type Log = Logger;

export interface LogDestination {
  /** Gets whole lines, each with its line feed. */
  write(line: string): void;
  /** Whether a person reads along. */
  readonly terminal?: boolean;
  readonly colors?: boolean;
}

export function createLog({ level, format }: LogOptions, destination: LogDestination): Log {
  const readable = format === 'readable' || (format === 'auto' && destination.terminal === true);
  const write = readable
    ? (line: string): void => destination.write(readableLine(JSON.parse(line), destination.colors === true))
    : (line: string): void => destination.write(escapeControls(line));
  return pino(
    {
      level,
      base: null,
      timestamp,
      formatters: { level: (label: string): object => ({ level: label }) },
      serializers: { err: describeError, error: describeError, cause: describeError },
    },
    { write },
  );
}

let stampedAt = 0;
let stamp = '';

/** Under a flood many lines share a millisecond, and formatting a date is the dearest part of a line. */
function timestamp(): string {
  const now = Date.now();
  if (now !== stampedAt) {
    stampedAt = now;
    stamp = `,"time":"${new Date(now).toISOString()}"`;
  }
  return stamp;
}

const MAX_CAUSES = 4;

/** Pino's own serializer copies every property, and drivers hang queries, URLs and tokens on their errors. */
function describeError(error: unknown, depth = 0): unknown {
  if (!(error instanceof Error)) return error;
  const { name, message, stack, code, cause } = error as NodeJS.ErrnoException;
  const inner = cause instanceof Error && depth < MAX_CAUSES ? describeError(cause, depth + 1) : undefined;
  return { type: name, message, code, stack, cause: inner };
}
