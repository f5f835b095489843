/** The keys and list positions that lead to a value. */
export type KeyPath = readonly (string | number)[];

export interface Position {
  readonly file: string;
  /** Both count from 1. */
  readonly line: number;
  readonly column: number;
}

/** An error or a warning about a file that the user wrote. */
export interface ConfigProblem {
  /** What is wrong and what to do. Never the value of a secret. */
  readonly message: string;
  readonly path?: KeyPath | undefined;
  readonly position?: Position | undefined;
}

export function formatProblem({ message, path, position }: ConfigProblem): string {
  const key = path
    ?.map((part) => (typeof part === 'number' ? `[${part}]` : `.${part}`))
    .join('')
    .replace(/^\./, '');
  const place = position && `${position.file}:${position.line}:${position.column}`;
  return [place, key, message].filter(Boolean).join(': ');
}

/**
 * Everything that is wrong, in one report. Code that builds a part from its options throws it with paths that start
 * at those options, and the gateway adds the rest of the path and the position.
 */
export class ConfigError extends Error {
  readonly problems: readonly ConfigProblem[];
  /** The files that the loader had come across. A change to one of them may mend the error. */
  readonly files: readonly string[];

  constructor(problems: readonly ConfigProblem[], files: readonly string[] = []) {
    super(problems.map(formatProblem).join('\n'));
    this.problems = problems;
    this.files = files;
  }
}

export function settingError(path: KeyPath, message: string): ConfigError {
  return new ConfigError([{ path, message }]);
}
