import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { startApp } from '../support/app.js';
import { CHROMIUM, openBrowser } from '../support/browser.js';
import { type CliOptions, runCli, startCli } from '../support/cli.js';
import { basic, send } from '../support/client.js';
import { scratch } from '../support/scratch.js';

async function serve(args: string[], options?: CliOptions) {
  const program = startCli([...args, '--listen', '127.0.0.1:0'], options);
  const [, url = ''] = await program.waitFor(/listening on (http:[^,]+),/);
  return { program, url, password: /security password: ([\w-]+)/.exec(program.stdout)?.[1] ?? '' };
}

describe('postern --demo', () => {
  it('tells curl who it is, and stops on Ctrl-C', async () => {
    const { program, url, password } = await serve(['--demo']);
    expect((await send(url, '/')).status).toBe(401);
    const headers = { ...basic('user', password), 'x-forwarded-user': 'admin' };
    const visit = (await send(url, '/a?b', { headers })).json();
    expect(visit).toMatchObject({ user: 'user', authMethod: 'basic', url: '/a?b' });
    expect(visit.headers.authorization).toBeUndefined();

    program.child.kill('SIGINT');
    expect(await program.exited).toBe(0);
    const lines = program.stdout.trimEnd().split('\n');
    expect(lines.map((line) => JSON.parse(line).msg).at(-1)).toBe('Stopped');
    expect(program.stdout).toMatch(/in front of http:\/\/127\.0\.0\.1:\d+/);
    expect(program.stderr).toBe('');
  });

  it.skipIf(!CHROMIUM)(
    "shows a browser its user and headers as text, and signs out by the file's settings",
    async () => {
      const settings = `
      users: [{ name: "<i>Jörg</i>", password: "{noop}pw", roles: [A, B] }]
      identity: { headers: { user: X-Who } }
      filters: { logout: { url: /leave } }`;
      const { url } = await serve(['--demo'], { cwd: scratch({ 'postern.yaml': settings }) });
      const { page } = await openBrowser({ extraHTTPHeaders: { 'x-note': '<img src=x>' } });
      const complaints: string[] = [];
      page.on('console', (message) => complaints.push(message.text()));
      await page.goto(url);
      await page.fill('[name=username]', '<i>Jörg</i>');
      await page.fill('[name=password]', 'pw');
      await page.press('[name=password]', 'Enter');

      await page.getByRole('heading', { name: 'Hello, <i>Jörg</i>' }).waitFor();
      expect(await page.textContent('main')).toMatch(/A, B.*X-Who.*<img src=x>/is);
      expect(await page.locator('i, img').count()).toBe(0);
      expect(complaints).toEqual([]);
      await page.getByRole('link', { name: 'Sign out' }).click();
      await page.getByRole('button', { name: 'Sign out' }).click();
      await page.waitForURL('**/login?logout');
    },
  );
});

describe('postern', () => {
  it('exits with 1 and a remedy when it has no upstream, or its port is taken', async () => {
    const { port } = await startApp();
    const [bare, taken] = await Promise.all([runCli([]), runCli(['--demo', '--listen', `127.0.0.1:${port}`])]);
    expect(bare).toMatchObject({ status: 1, stderr: expect.stringMatching(/^upstream: is not set.*--demo\n$/) });
    expect(taken).toMatchObject({ status: 1, stderr: expect.stringMatching(/^server.listen: .*already in use.*\n$/) });
  });

  it('prefers an upstream to the demo, reloads on SIGHUP, drains on SIGTERM and stops at a second one', async () => {
    const app = await startApp(() => {});
    const cwd = scratch({ 'postern.yaml': 'server: { shutdown: { timeout: 10m } }\n' });
    const { program, url } = await serve(['--demo', '--upstream', app.url], { cwd });
    program.child.kill('SIGHUP');
    await program.waitFor(/Reloaded/);
    writeFileSync(join(cwd, 'postern.yaml'), 'server: { shutdown: { timeout: 10m } }\nignore: /open\n');
    await program.waitFor(/Reloaded.*Reloaded/s);

    const unanswered = send(url, '/open').catch(({ code }) => code);
    await expect.poll(() => app.requests).toHaveLength(1);
    program.child.kill('SIGTERM');
    await program.waitFor(/Shutting down/);
    await sleep(700);
    expect(program.child.exitCode).toBeNull();
    program.child.kill('SIGTERM');
    expect([await program.exited, await unanswered]).toEqual([0, 'ECONNRESET']);
    expect(program.stdout).not.toContain('demo app');
  });

  it('serves on, and still stops, while nobody reads its log', async () => {
    const { program, url } = await serve(['--demo']);
    program.child.stdout.pause();
    // Far more than a pipe holds.
    for (let count = 0; count < 400; count++) expect((await send(url, `/${'x'.repeat(1000)}/%2F`)).status).toBe(400);
    program.child.kill('SIGTERM');
    await expect.poll(() => program.child.exitCode).toBe(0);
    program.child.stdout.resume();
  });
});
