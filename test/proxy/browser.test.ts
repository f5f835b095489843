import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { createServer as createVite } from 'vite';
import { describe, expect, onTestFinished, test } from 'vitest';
import { CHROMIUM, openBrowser } from '../support/browser.js';
import { startPostern } from '../support/postern.js';
import { scratch } from '../support/scratch.js';
import { listen } from './wire.js';

const source = (text: string) => `document.querySelector('h1').textContent = '${text}'; import.meta.hot.accept();`;

describe.skipIf(!CHROMIUM)("Vite's development server behind Postern, in Chromium", () => {
  test('updates the page over its WebSocket after a login, and loses that socket at logout', async () => {
    const root = scratch({
      'index.html': '<!doctype html><h1></h1><input><script type="module" src="/main.js"></script>',
      'main.js': source('before'),
    });
    const server = createServer();
    const users: unknown[] = [];
    server.on('upgrade', ({ headers }) => users.push(headers['x-forwarded-user']));
    const upstream = `http://127.0.0.1:${await listen(server)}`;
    const vite = await createVite({
      root,
      configFile: false,
      logLevel: 'silent',
      server: { middlewareMode: true, hmr: { server } },
    });
    onTestFinished(() => vite.close());
    server.on('request', vite.middlewares);
    const postern = await startPostern({ upstream });

    const { page, context } = await openBrowser();
    await page.goto(postern.url);
    await page.fill('[name=username]', 'alice');
    await page.fill('[name=password]', 'wonderland');
    const opening = page.waitForEvent('websocket');
    await page.keyboard.press('Enter');
    const socket = await opening;
    expect(new URL(socket.url()).host).toBe(new URL(postern.url).host);
    await page.getByText('before').waitFor();
    await expect.poll(() => vite.ws.clients.size).toBe(1);
    expect(users).toEqual(['alice']);

    // What was typed survives a hot update, and would not survive a reload of the page.
    await page.fill('input', 'typed');
    writeFileSync(join(root, 'main.js'), source('after'));
    await page.getByText('after').waitFor();
    expect(await page.inputValue('input')).toBe('typed');

    await context.request.post(`${postern.url}/logout`);
    await expect.poll(() => socket.isClosed()).toBe(true);
  });
});
