import { resolve } from 'node:path';
import { ConfigError } from './problem.js';
import { readTextFile } from './text-file.js';

export type Environment = Readonly<Record<string, string | undefined>>;

export interface Surroundings {
  readonly env: Environment;
  /** Where relative paths start. */
  readonly directory: string;
  /** Gains each file that a value names, whether it can be read or not. */
  readonly files: Set<string>;
}

/** A default may hold one level of braces, for `${A:-${B}}` and `${HASH:-{noop}text}`. */
const REFERENCE = /\$\$\{|\$\{(?:([^{}]*(?:\{[^{}]*\}[^{}]*)*)\})?/g;
const VARIABLE = /^([A-Za-z_]\w*)(?::-(.*))?$/s;

/** Replaces each `${...}` once: what a variable or a file holds is never searched for more. */
export function substitute(
  text: string,
  surroundings: Surroundings,
  fail: (message: string, index: number) => void,
): string {
  return text.replace(REFERENCE, (match: string, inside: string | undefined, index: number) => {
    if (match === '$${') return '${';
    const failHere = (message: string): string => {
      fail(message, index);
      return '';
    };
    if (inside?.startsWith('file:') && !inside.startsWith('file:-')) {
      return readValue(inside.slice('file:'.length), surroundings, failHere);
    }
    const [, name, fallback] = VARIABLE.exec(inside ?? '') ?? [];
    if (name === undefined) {
      return failHere('this ${ starts none of ${NAME}, ${NAME:-default} and ${file:path}. For a literal ${, write $${');
    }
    const value = Object.hasOwn(surroundings.env, name) ? surroundings.env[name] : undefined;
    if (value) return value;
    if (fallback !== undefined) return substitute(fallback, surroundings, failHere);
    const state = value === undefined ? 'not set' : 'empty';
    return failHere(`the environment variable ${name} is ${state}. Set it, or give a default: \${${name}:-value}`);
  });
}

function readValue(name: string, surroundings: Surroundings, fail: (message: string) => string): string {
  const path = resolve(surroundings.directory, substitute(name.trim(), surroundings, fail));
  surroundings.files.add(path);
  try {
    // Editors and `echo` end a file with a line break that is no part of the value.
    const text = readTextFile(path);
    return text.slice(0, text.search(/(?<!\n)\n*$/)) || fail(`${path} is empty. Put the value in it`);
  } catch (error) {
    if (error instanceof ConfigError) return fail(error.message);
    throw error;
  }
}
