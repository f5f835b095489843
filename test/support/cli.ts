import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { scratch } from './scratch.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const MAIN = join(ROOT, 'dist/cli/main.js');

// So that a test file run by itself never meets a stale build. It takes a moment when dist/ is current.
execFileSync(process.execPath, [join(ROOT, 'scripts/setup.mjs')]);

export interface CliOptions {
  /** By default an empty folder, so that no postern.yaml is found by chance. */
  cwd?: string;
  /** Added to the test's own environment, which is passed on without its POSTERN_* variables. */
  env?: Record<string, string | undefined>;
  input?: string | Uint8Array;
  /** Starts a process group, so that the end of the test also stops the program's children. */
  group?: boolean;
}

/** Starts a program, which is killed when the running test ends. `stdout` and `stderr` grow as it writes. */
export function startProgram(program: string, args: string[], { cwd, env, input, group }: CliOptions = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('POSTERN_'));
  const child = spawn(program, args, {
    cwd: cwd ?? scratch(),
    env: { ...Object.fromEntries(inherited), ...env },
    detached: group,
  });
  const running = {
    child,
    stdout: '',
    stderr: '',
    /** The exit status, or null after a signal that was not handled. */
    exited: once(child, 'close').then(([status]) => status as number | null),
    /** Waits until either stream matches. */
    async waitFor(pattern: RegExp, timeout = 30_000) {
      await expect.poll(() => running.stdout + running.stderr, { timeout }).toMatch(pattern);
      return pattern.exec(running.stdout + running.stderr) as RegExpExecArray;
    },
  };
  child.stdout.setEncoding('utf8').on('data', (text) => {
    running.stdout += text;
  });
  child.stderr.setEncoding('utf8').on('data', (text) => {
    running.stderr += text;
  });
  // A program may exit without reading its input.
  child.stdin.on('error', () => {}).end(input);
  let closed = false;
  child.on('close', () => {
    closed = true;
  });
  onTestFinished(async () => {
    if (closed || !child.pid) return;
    if (group) process.kill(-child.pid, 'SIGKILL');
    else child.kill('SIGKILL');
    await running.exited;
  });
  return running;
}

export async function runProgram(program: string, args: string[], options?: CliOptions) {
  const running = startProgram(program, args, options);
  const status = await running.exited;
  return { status, stdout: running.stdout, stderr: running.stderr };
}

/** Starts the built `postern`. */
export function startCli(args: string[], options?: CliOptions) {
  return startProgram(process.execPath, [MAIN, ...args], options);
}

/** Runs the built `postern` to its end. */
export function runCli(args: string[], options?: CliOptions) {
  return runProgram(process.execPath, [MAIN, ...args], options);
}
