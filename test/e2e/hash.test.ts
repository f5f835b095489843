import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { describe, expect, it, onTestFinished } from 'vitest';
import { parseStoredPassword } from '../../src/users/passwords/formats.js';
import { MAIN, runCli } from '../support/cli.js';
import { program } from '../support/programs.js';

const SCRIPT = process.platform === 'linux' && program('script', 'bsdutils');

describe('postern hash', () => {
  it.each([
    ['bcrypt', [], ' pä ss \n'],
    ['argon2', ['--algorithm', 'argon2'], Buffer.from('\ufeff pä ss \r\n', 'utf16le')],
  ])('prints the %s hash of the line on standard input, and nothing else', async (id, args, input) => {
    const { status, stdout, stderr } = await runCli(['hash', ...args], { input });
    expect([status, stderr]).toEqual([0, '']);
    expect(stdout).toMatch(new RegExp(`^\\{${id}\\}\\S+\n$`));
    expect(await parseStoredPassword(stdout.trim()).matches(' pä ss ')).toBe(true);
  });

  it.each([
    ['is empty', '\n'],
    ['bcrypt reads only 72', 'x'.repeat(73)],
    ['several lines', 'a\nb\n'],
    ['not UTF-8', Buffer.from('pä', 'latin1')],
    ['longer than 4096', 'x'.repeat(100_000)],
  ])('fails with "%s"', async (message, input) => {
    expect(await runCli(['hash'], { input })).toEqual({
      status: 1,
      stdout: '',
      stderr: expect.stringContaining(message),
    });
  });

  it.each([['--algorithm=md5'], ['hunter2']])('takes %s for wrong usage', async (argument) => {
    const { status, stderr } = await runCli(['hash', argument]);
    expect(status).toBe(2);
    expect(stderr).not.toContain('hunter2');
  });
});

describe.skipIf(!SCRIPT)('postern hash on a terminal', () => {
  async function type(keys: string) {
    const env = { ...process.env, SHELL: '/bin/sh', NODE: process.execPath, MAIN };
    const child = spawn(SCRIPT || '', ['-qec', '"$NODE" "$MAIN" hash', '/dev/null'], { env });
    onTestFinished(() => void child.kill());
    let screen = '';
    child.stdout.on('data', (text) => {
      screen += text;
    });
    await expect.poll(() => screen).toContain('Password: ');
    child.stdin.write(keys);
    const [status] = await once(child, 'close');
    return { status, screen };
  }

  it('asks twice, allows corrections and shows nothing of the password', async () => {
    const { status, screen } = await type('hunterx\x7f2\rhunter2\r');
    expect([status, screen.includes('hunter')]).toEqual([0, false]);
    expect(await parseStoredPassword(/\{bcrypt\}\S+/.exec(screen)?.[0] ?? '').matches('hunter2')).toBe(true);
  });

  it.each([
    ['one\rtwo\r', 'The two passwords differ'],
    ['hun\x03', 'No password was given'],
  ])('prints no hash after %j', async (keys, message) => {
    expect(await type(keys)).toEqual({ status: 1, screen: expect.stringContaining(message) });
  });
});
