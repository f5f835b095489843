import { describe, expect, it } from 'vitest';
import { openConnection } from '../server/support.js';
import { basic } from '../support/client.js';
import { startPostern } from '../support/postern.js';

const FORM = 'application/x-www-form-urlencoded';
const bob = basic('bob', 'builder');
const csrf = { mode: 'token' };

async function tokenOf(postern: Awaited<ReturnType<typeof startPostern>>) {
  const visitor = postern.visitor();
  await visitor.open('/login');
  return visitor.cookies.get('XSRF-TOKEN');
}

describe('a body whose start a filter has read', () => {
  it.each([16_384, 20_000, 70_000])('reaches the app whole if those %i bytes were all of it', async (size) => {
    const postern = await startPostern(
      { filters: { csrf, custom: { module: './slow.mjs', before: 'csrf' } } },
      { files: { 'slow.mjs': 'export default () => () => new Promise((done) => setTimeout(done, 20));' } },
    );
    const token = await tokenOf(postern);
    const body = `_csrf=${token}&text=`.padEnd(size, 'x');
    const headers = { ...bob, cookie: `XSRF-TOKEN=${token}`, 'content-type': FORM };
    expect((await postern.send('/', { headers, body })).json().body).toBe(body);
  });

  it('is read to its end after a refusal, since a browser looks at no answer before that', async () => {
    const postern = await startPostern({ filters: { csrf } });
    const token = await tokenOf(postern);
    const body = `_csrf=${token}&text=`.padEnd(2_000_000, 'x');
    const head = `Host: a\r\nCookie: XSRF-TOKEN=${token}\r\nContent-Type: ${FORM}\r\nContent-Length: ${body.length}`;
    const connection = await openConnection(postern.url);
    connection.socket.write(`POST /upload HTTP/1.1\r\n${head}\r\n\r\n${body}GET /login HTTP/1.1\r\nHost: a\r\n\r\n`);
    await expect
      .poll(() => connection.received.match(/HTTP\/1.1 \d+/g), { timeout: 4000 })
      .toEqual(['HTTP/1.1 401', 'HTTP/1.1 200']);
    expect(postern.app.requests).toEqual([]);
  });
});

it('a malformed multipart login is a failed login, and Postern goes on', async () => {
  const postern = await startPostern({ throttle: false });
  const part = (head: string) => `--b\r\n${head}\r\n\r\nx\r\n`;
  const named = 'Content-Disposition: form-data; name="a"';
  const file = part(`${named}; filename="f"`);
  const forms = [
    ['', file],
    ['b', `${part('__proto__: x')}--b--`],
    ['b', `${file}${part(`constructor: x\r\n${named}`)}--b--`],
    ['b', `${file}${part(`${named}\r\nContent-Type: text/plain; charset=nonsense`)}--b--`],
    ['b', `${file}${part(' folded')}${file.slice(0, -10)}`],
    ['b', `--b--\r\n${file}${file}`],
    ['b'.repeat(252), 'x'.repeat(2000)],
  ];
  for (const [boundary, body] of forms) {
    const headers = { 'content-type': `multipart/form-data; boundary=${boundary}` };
    expect((await postern.send('/login', { headers, body })).headers.location).toBe('/login?error');
  }
});
