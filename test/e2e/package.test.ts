import { execFileSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { freePort } from '../support/app.js';
import { ROOT, runProgram, startProgram } from '../support/cli.js';
import { basic, send } from '../support/client.js';
import { program } from '../support/programs.js';
import { scratch } from '../support/scratch.js';

const git = program('git');
const INSTALL_TIMEOUT = 240_000;
const QUICKLY = ['--prefer-offline', '--no-audit', '--no-fund'];

/** Starts the demo, signs in to it, and stops it with a SIGTERM to the process that was started. */
async function expectDemoToWork(command: string, args: string[], options = {}) {
  const address = `127.0.0.1:${await freePort()}`;
  const running = startProgram(command, [...args, '--listen', address], { ...options, group: true });
  const [, password = ''] = await running.waitFor(/security password: ([\w-]+)/, INSTALL_TIMEOUT);
  await expect.poll(async () => (await send(`http://${address}`, '/')).status).toBe(401);
  expect((await send(`http://${address}`, '/', { headers: basic('user', password) })).status).toBe(200);
  running.child.kill('SIGTERM');
  expect(await running.exited).toBe(0);
  await expect(send(`http://${address}`, '/')).rejects.toThrow('ECONNREFUSED');
}

// These install from the registry, or from npm's cache where it has the packages.
describe.skipIf(!git || !existsSync(join(ROOT, '.git')))('a fresh clone', { timeout: INSTALL_TIMEOUT }, () => {
  let clone: string;

  // A copy of the working tree, committed, so that the test sees changes that are not.
  beforeAll(() => {
    clone = mkdtempSync(join(tmpdir(), 'postern-'));
    const files = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], { cwd: ROOT });
    for (const file of files.toString().split('\0').filter(Boolean)) {
      if (existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(clone, file));
    }
    const settings = ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
    for (const args of [['init'], ['add', '.'], [...settings, 'commit', '--no-verify', '-m', 'Copy']]) {
      execFileSync('git', args, { cwd: clone, stdio: 'pipe' });
    }
  });
  afterAll(() => rmSync(clone, { recursive: true, force: true }));

  test('npm start installs, builds and serves, even with NODE_ENV=production, and does the first two once', async () => {
    const options = { cwd: clone, env: { NODE_ENV: 'production' } };
    await expectDemoToWork('npm', ['start', '--'], options);
    expect(await runProgram('npm', ['run', '--silent', 'build'], options)).toEqual({
      status: 0,
      stdout: '',
      stderr: '',
    });
  });

  test('its tarball runs when installed elsewhere, and init points at the schema in it', async () => {
    const cwd = scratch({ 'package.json': '{}' });
    const packed = await runProgram('npm', ['pack', '--json', '--pack-destination', cwd], { cwd: clone });
    const installed = await runProgram('npm', ['install', ...QUICKLY, `./${JSON.parse(packed.stdout)[0].filename}`], {
      cwd,
    });
    expect(installed.status, installed.stderr).toBe(0);

    const postern = join(cwd, 'node_modules/.bin/postern');
    await expectDemoToWork(postern, ['--demo']);
    await runProgram(postern, ['init'], { cwd });
    const schema = './node_modules/postern/dist/postern.schema.json';
    expect(readFileSync(join(cwd, 'postern.yaml'), 'utf8')).toContain(`$schema=${schema}\n`);
    expect(existsSync(join(cwd, schema))).toBe(true);
  });

  test('it runs when installed from its git URL', async () => {
    const cwd = scratch({ 'package.json': '{}' });
    const installed = await runProgram('npm', ['install', ...QUICKLY, `git+${pathToFileURL(clone)}`], { cwd });
    expect(installed.status, installed.stderr).toBe(0);
    await expectDemoToWork(join(cwd, 'node_modules/.bin/postern'), ['--demo']);
  });
});

test('the set-up leaves a linked node_modules alone, even an incomplete one', async () => {
  const shared = scratch({ 'keep.txt': '' });
  const cwd = scratch();
  for (const file of ['package.json', 'package-lock.json', 'scripts/setup.mjs'])
    cpSync(join(ROOT, file), join(cwd, file));
  mkdirSync(join(cwd, 'src'));
  symlinkSync(shared, join(cwd, 'node_modules'));
  const { status, stderr } = await runProgram(process.execPath, ['scripts/setup.mjs'], { cwd });
  expect([status, stderr]).toEqual([1, expect.stringContaining('The compiler failed')]);
  expect([lstatSync(join(cwd, 'node_modules')).isSymbolicLink(), readdirSync(shared)]).toEqual([true, ['keep.txt']]);
});
