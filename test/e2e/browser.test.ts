import type { Page } from 'playwright-core';
import { describe, expect, it } from 'vitest';
import { startApp } from '../support/app.js';
import { CHROMIUM, openBrowser } from '../support/browser.js';
import { codeBlocks } from '../support/docs.js';
import { startPostern } from '../support/postern.js';

async function submit(page: Page, password = 'builder') {
  await page.getByLabel('Username').fill('bob');
  await page.getByLabel('Password').fill(password);
  await Promise.all([page.waitForEvent('load'), page.keyboard.press('Enter')]);
}

const blankPage = () =>
  startApp((_, response) => response.setHeader('Content-Type', 'text/html').end('<title>Front end</title>'));

describe.skipIf(!CHROMIUM).each(['origin', 'token'])('in Chromium, with CSRF mode %s', (mode) => {
  it('two tabs each sign in without scripts, and return to their exact address', async () => {
    const postern = await startPostern({ filters: { csrf: { mode } } });
    const { context, page: first } = await openBrowser({ javaScriptEnabled: false });
    const second = await context.newPage();
    await first.goto(`${postern.url}/p?q=a%26b#f`);
    await second.goto(`${postern.url}/other`);
    await submit(second);
    await submit(first, 'wrong');
    await submit(first);
    expect([first.url(), second.url()]).toEqual([`${postern.url}/p?q=a%26b#f`, `${postern.url}/other`]);
  });

  it('a front end on another origin signs in, writes and signs out, and a stranger cannot', async () => {
    const [frontEnd, stranger] = [await blankPage(), await blankPage()];
    const filters = {
      cors: { origins: frontEnd.url, credentials: true },
      csrf: { mode, trustedOrigins: frontEnd.url },
      currentUser: true,
    };
    const postern = await startPostern({ filters });
    const { context, page } = await openBrowser();
    await page.goto(frontEnd.url);
    await page.addScriptTag({ content: `const API = '${postern.url}';\n${documentedClient()}` });
    const call = (...args: unknown[]) =>
      page.evaluate(
        `call(...${JSON.stringify(args)}).then(async (response) => [response.status, await response.json()])`,
      );

    expect(await call('GET', '/me')).toMatchObject([401, { code: 'authentication_required' }]);
    expect(await call('POST', '/login', { username: 'bob', password: 'x' })).toMatchObject([
      401,
      { code: 'bad_credentials' },
    ]);
    expect(await call('POST', '/login', { username: 'bob', password: 'builder' })).toMatchObject([
      200,
      { roles: ['USER'] },
    ]);

    const other = await context.newPage();
    await other.goto(stranger.url);
    const forged = await other.evaluate(async (api) => {
      await fetch(`${api}/orders`, { method: 'POST', mode: 'no-cors', credentials: 'include' });
      return fetch(`${api}/me`, { credentials: 'include' }).then(
        () => 'read',
        () => 'blocked',
      );
    }, postern.url);
    expect(forged).toBe('blocked');
    expect(postern.app.requests).toEqual([]);

    expect(await call('PUT', '/orders', [1])).toMatchObject([
      200,
      { body: '[1]', headers: { 'x-forwarded-user': 'bob' } },
    ]);
    expect(await call('POST', '/logout')).toEqual([200, { signedOut: true }]);
    expect(await call('GET', '/orders')).toMatchObject([401, {}]);
    expect(postern.app.requests).toHaveLength(1);
  });
});

it.skipIf(!CHROMIUM)('Chromium, refusing a session cookie for the wrong domain, is told so', async () => {
  const postern = await startPostern({ session: { cookie: { domain: 'example.com' } } });
  const { page } = await openBrowser();
  await page.goto(`${postern.url}/deep`);
  await submit(page);
  expect(await page.textContent('[role=alert]')).toContain('did not keep the session cookie');
  expect(postern.app.requests).toEqual([]);
});

function documentedClient() {
  return codeBlocks('docs/front-ends.md', 'js')[0]?.code;
}
