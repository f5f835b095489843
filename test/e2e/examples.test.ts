import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { startApp } from '../support/app.js';
import { CHROMIUM, openBrowser } from '../support/browser.js';
import { ROOT, startProgram } from '../support/cli.js';
import { basic, send, Visitor } from '../support/client.js';
import { serve } from '../support/serving.js';

async function run(example: string, env: Record<string, string> = {}) {
  const app = await startApp();
  return {
    app,
    ...(await serve(['--config', join(ROOT, 'examples', example, 'postern.yaml'), '--upstream', app.url], { env })),
  };
}

const codeIn = (picture: string) => />(\d{5})</.exec(picture)?.[1] as string;

describe('the verification code example', () => {
  it('takes no password without a fresh, right code', async () => {
    const { app, url, password } = await run('verification-code');
    const visitor = new Visitor(url);
    const newCode = async () => codeIn((await visitor.send('/verification-code.svg')).text);
    expect((await visitor.signIn('user', password)).status).toBe(401);
    expect((await visitor.send('/login', { json: { username: 'user', password } })).json().code).toBe('wrong_code');
    const spent = await newCode();
    expect((await visitor.signIn('user', 'wrong', { code: spent })).headers.location).toBe('/login?error');
    expect((await visitor.signIn('user', password, { code: spent })).status).toBe(401);
    expect((await visitor.send('/', { headers: basic('user', password) })).status).toBe(401);
    expect(app.requests).toEqual([]);
    expect((await visitor.signIn('user', password, { code: await newCode() })).headers.location).toBe('/');
  });

  it.skipIf(!CHROMIUM)('works in Chromium', async () => {
    const { url, password } = await run('verification-code');
    const { page } = await openBrowser();
    const [picture] = await Promise.all([page.waitForResponse(/\.svg$/), page.goto(`${url}/deep`)]);
    await page.getByLabel('Username').fill('user');
    await page.getByLabel('Password').fill(password);
    await page.getByLabel('Code').fill(codeIn(await picture.text()));
    await page.getByRole('button').click();
    await page.waitForURL(`${url}/deep`);
    expect(await page.textContent('body')).toContain('"x-forwarded-user":"user"');
  });
});

it('the API key example signs a known key in, and keeps it from the app', async () => {
  const { app, url } = await run('api-keys');
  const headers = { 'x-api-key': 'example-key-do-not-use' };
  expect((await send(url, '/reports')).status).toBe(401);
  expect((await send(url, '/reports', { headers: { 'x-api-key': 'other' } })).json().code).toBe('unknown_api_key');
  expect((await send(url, '/reports', { headers, method: 'DELETE' })).status).toBe(403);
  expect(app.requests).toEqual([]);
  const seen = (await send(url, '/reports', { headers })).json().headers;
  expect(seen).toMatchObject({ 'x-forwarded-user': 'reporting', 'x-forwarded-auth-method': 'api-key' });
  expect(seen['x-api-key']).toBeUndefined();
});

it('the HTTP user source example asks its service, and gives 503 while that is down', async () => {
  const service = startProgram(process.execPath, [join(ROOT, 'examples/http-users/service.mjs')], {
    env: { PORT: '0' },
  });
  const [address] = await service.waitFor(/http:\S+/);
  const { app, url } = await run('http-users', { USER_SERVICE: address });
  expect((await send(url, '/', { headers: basic('carol', 'wrong') })).status).toBe(401);
  expect((await send(url, '/', { headers: basic('x&name=carol', 'example') })).status).toBe(401);
  const visitor = new Visitor(url);
  await visitor.signIn('carol', 'example');
  expect((await visitor.send('/')).json().headers['x-forwarded-roles']).toBe('STAFF');

  service.child.kill();
  await service.exited;
  expect((await send(url, '/', { headers: basic('dave', 'example') })).status).toBe(503);
  expect(app.requests).toHaveLength(1);
});
