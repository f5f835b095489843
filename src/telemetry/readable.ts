/** A line of the JSON log. */
interface LogRecord {
  readonly level: string;
  readonly time: string;
  readonly msg?: unknown;
  readonly [field: string]: unknown;
}

const LEVEL_COLORS: Readonly<Record<string, number>> = { debug: 2, info: 32, warn: 33, error: 31, fatal: 31 };
const DIM = 2;

/** What JSON leaves as it is and a terminal or a log viewer obeys: C1 controls, line separators, text direction. */
const UNESCAPED_CONTROLS = /[\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;
const BARE_VALUE = /^[^\s"=\\\p{C}]+$/u;

/** JSON stays JSON, with the same meaning. */
export function escapeControls(json: string): string {
  return json.replace(UNESCAPED_CONTROLS, unicodeEscape);
}

/**
 * `12:00:00 INFO  The message name=value`. Nothing in the record can start a line of its own or reach the terminal as
 * a control character. Only an error's stack takes further lines, and those are indented.
 */
export function readableLine({ level, time, msg, ...fields }: LogRecord, colors: boolean): string {
  const paint = (color: number, text: string): string => (colors ? `\x1b[${color}m${text}\x1b[0m` : text);
  const parts = [
    paint(DIM, new Date(time).toTimeString().slice(0, 8)),
    paint(LEVEL_COLORS[level] ?? DIM, printable(String(level)).toUpperCase().padEnd(5)),
  ];
  if (msg !== undefined) parts.push(printable(String(msg)));

  let frames = '';
  for (const [name, value] of Object.entries(fields)) {
    const error = asError(value);
    parts.push(paint(DIM, `${printable(name)}=`) + formatValue(error ? messagesOf(error) : value));
    if (error && level === 'error') frames += framesOf(error);
  }
  return `${parts.join(' ')}${frames}\n`;
}

interface LoggedError {
  readonly message: string;
  readonly stack: string;
  readonly cause?: unknown;
}

function asError(value: unknown): LoggedError | undefined {
  const { message, stack } = (value ?? {}) as Partial<LoggedError>;
  return typeof message === 'string' && typeof stack === 'string' ? (value as LoggedError) : undefined;
}

function messagesOf(error: LoggedError): string {
  const cause = asError(error.cause);
  return cause ? `${error.message}: ${messagesOf(cause)}` : error.message;
}

function framesOf({ stack }: LoggedError): string {
  const frames = stack.split('\n').filter((line) => line.startsWith('    at '));
  return frames.map((frame) => `\n${printable(frame)}`).join('');
}

function formatValue(value: unknown): string {
  return typeof value === 'string' && BARE_VALUE.test(value) ? value : escapeControls(JSON.stringify(value));
}

function printable(text: string): string {
  return escapeControls(text).replace(/\p{Cc}/gu, (control) => (control === '\n' ? '\\n' : unicodeEscape(control)));
}

function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}
