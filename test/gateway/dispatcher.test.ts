import { describe, expect, it } from 'vitest';
import { makeCertificate, OPENSSL, openConnection, openSession, sendHttp2 } from '../server/support.js';
import type { AppHandler } from '../support/app.js';
import { type Settings, startPostern } from '../support/postern.js';

async function overHttp2(settings: Settings, handler?: AppHandler) {
  const { cert, key } = makeCertificate();
  const server = { tls: { cert: 'cert', key: 'key' } };
  const postern = await startPostern({ ...settings, server }, { files: { cert, key }, ...(handler && { handler }) });
  return { postern, session: await openSession(postern.url, cert) };
}

describe.skipIf(!OPENSSL)('over HTTP/2', () => {
  it('a method in lower case is refused, which an app may take for one that the filters did not see', async () => {
    const { postern, session } = await overHttp2({ rules: [{ access: 'permitAll' }] });
    let connections = 0;
    postern.app.server.on('connection', () => connections++);
    for (const method of ['trace', 'Head', 'get']) {
      const response = await sendHttp2(session, { ':method': method });
      expect([response.status, connections]).toEqual([400, 0]);
      expect(JSON.parse(response.text).code).toBe('request_rejected');
    }
  });

  it('a filtered response arrives although the app repeats a header that HTTP/2 takes once', async () => {
    const { session } = await overHttp2(
      { rules: [{ access: 'permitAll', postFilter: 'filterObject > 1' }] },
      (_, response) =>
        response
          .writeHead(200, { 'X-Content-Type-Options': ['nosniff', 'nosniff'], 'Set-Cookie': ['a=1', 'b=2'] })
          .end('[1,2]'),
    );
    expect(await sendHttp2(session)).toMatchObject({
      status: 200,
      text: '[2]',
      headers: { 'set-cookie': ['a=1', 'b=2'] },
    });
  });
});

describe('pipelined requests', () => {
  const request = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';

  it('are all answered, batch after batch', async () => {
    const postern = await startPostern({ rules: [{ access: 'permitAll' }] });
    const connection = await openConnection(postern.url);
    for (const total of [200, 400]) {
      connection.socket.write(request.repeat(200));
      await expect.poll(() => connection.received.match(/HTTP\/1.1 200/g)?.length, { timeout: 10_000 }).toBe(total);
    }
  });

  it('cannot pile up without end behind one that the app does not answer', async () => {
    const postern = await startPostern({ rules: [{ access: 'permitAll' }] }, { handler: () => {} });
    const { socket } = await openConnection(postern.url);
    socket.write(request.repeat(5000));
    await expect.poll(() => socket.destroyed, { timeout: 4000 }).toBe(true);
    expect(postern.app.requests.length).toBeLessThan(2);
  });
});
