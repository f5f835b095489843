import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { startPostern } from '../support/postern.js';
import { beforeRawApp, dial, head, open, utf8 } from './wire.js';

const upgrade = (protocol = 'websocket', ...lines: string[]) =>
  head('GET /chat HTTP/1.1', 'Host: a', 'Connection: Upgrade', `Upgrade: ${protocol}`, ...lines);
const switched = (protocol = 'websocket', ...lines: string[]) =>
  head('HTTP/1.1 101 Switching Protocols', 'Connection: Upgrade', `Upgrade: ${protocol}`, ...lines);
const SECOND_REQUEST = head('GET /admin HTTP/1.1', 'Host: a');

async function withChat() {
  const postern = await startPostern();
  const handshakes: Record<string, unknown>[] = [];
  new WebSocketServer({ server: postern.app.server }).on('connection', (socket, { headers }) => {
    handshakes.push(headers);
    socket.on('message', (message) => socket.send(message));
  });
  const connect = (headers: Record<string, string>) => {
    const socket = new WebSocket(postern.url.replace('http', 'ws'), { headers }).on('error', () => {});
    onTestFinished(() => socket.terminate());
    return socket;
  };
  return { postern, handshakes, connect };
}

async function echoes(socket: WebSocket, message: string) {
  socket.send(message);
  expect(String((await once(socket, 'message'))[0]) === message).toBe(true);
}

describe('a WebSocket', () => {
  test('has its headers cleaned, carries messages, and outlives a reload', async () => {
    const { postern, handshakes, connect } = await withChat();
    const { cookieHeader } = await postern.signedIn();
    const socket = connect({ cookie: `${cookieHeader}; a=1`, X_Forwarded_User: 'root' });
    await once(socket, 'open');
    expect(handshakes).toMatchObject([{ 'x-forwarded-user': 'alice', cookie: 'a=1' }]);
    expect(handshakes[0]).not.toHaveProperty('x_forwarded_user');
    await echoes(socket, 'é'.repeat(1_000_000));
    await postern.reload({ rules: [{ access: "hasRole('USER')" }] });
    await echoes(socket, 'still here');
  });

  test('needs a login, and is refused from a foreign origin', async () => {
    const { postern, handshakes, connect } = await withChat();
    const { cookieHeader } = await postern.signedIn();
    const statusOf = async (socket: WebSocket) => (await once(socket, 'unexpected-response'))[1].statusCode;
    expect(await statusOf(connect({}))).toBe(401);
    expect(await statusOf(connect({ cookie: cookieHeader, origin: 'https://other.example' }))).toBe(403);
    expect(handshakes).toEqual([]);
  });

  test("closes when its session logs out, and another session's does not", async () => {
    const { postern, connect } = await withChat();
    const [leaving, staying] = [await postern.signedIn(), await postern.signedIn()];
    const sockets = [leaving, staying].map(({ cookieHeader }) => connect({ cookie: cookieHeader }));
    await Promise.all(sockets.map((socket) => once(socket, 'open')));
    await Promise.all([once(sockets[0], 'close'), leaving.send('/logout', { method: 'POST' })]);
    await echoes(sockets[1], 'still here');
  });
});

describe('a tunnel', () => {
  test('carries any protocol, under the method and target that the client wrote', async () => {
    const name = `x-name: ${utf8('é')}`;
    const postern = await beforeRawApp(`${switched('tcp', name)}hello\xff`, { firewall: { allow: ['doubleSlash'] } });
    const client = dial(postern.url).write(upgrade('h2c, tcp', name).replace('GET /chat', 'POST //a/{b}?'));
    expect(await client.until('hello\xff')).toContain(name);
    expect(postern.received()).toMatch(/^POST \/\/a\/\{b\}\? HTTP\/1.1\r\nHost: a\r\n.*Upgrade: tcp\r\n/s);
    expect(postern.received()).toContain(name);
  });

  test("passes on nothing that the client sent before the app's 101, until that comes", async () => {
    const postern = await beforeRawApp(() => {});
    const client = dial(postern.url).write(`${upgrade()}early`);
    await expect.poll(postern.received).toContain('\r\n\r\n');
    client.write(' later');
    await sleep(100);
    expect(postern.received()).toMatch(/\r\n\r\n$/);
    await postern.connections[0].write(switched()).until('\r\n\r\nearly later');
  });

  test.each([
    switched('websocket', 'Set-Cookie: a=1'),
    head('HTTP/1.1 403 No', 'Set-Cookie: a=1', 'Content-Length: 0'),
  ])("has Postern's cookie beside the app's in the answer %j", async (answer) => {
    const postern = await beforeRawApp(answer, { filters: { rememberMe: true }, secret: 's'.repeat(32) });
    const text = await dial(postern.url).write(upgrade('websocket', 'Cookie: remember-me=stale')).until('\r\n\r\n');
    expect(text.match(/^set-cookie: [^=]+/gim)?.map((line) => line.slice(12))).toEqual(['a', 'remember-me']);
  });

  test.each(['client', 'app'] as const)(
    'that the %s resets closes at the other end, and Postern serves on',
    async (end) => {
      const postern = await beforeRawApp(switched());
      for (const round of [0, 1]) {
        const client = dial(postern.url).write(upgrade());
        await client.until('101');
        const app = postern.connections[round];
        (end === 'client' ? client : app).socket.resetAndDestroy();
        await Promise.all([client.untilClosed(), app.untilClosed()]);
      }
    },
  );

  test.each(['destroy', 'resetAndDestroy'] as const)('is given up when the waiting client does a %s', async (how) => {
    const postern = await beforeRawApp(() => {});
    const client = dial(postern.url).write(upgrade());
    await expect.poll(postern.received).toContain('\r\n\r\n');
    client.socket[how]();
    await postern.connections[0].untilClosed();
  });

  test('delivers the last bytes of an app that closes', async () => {
    const postern = await beforeRawApp(({ socket }) => socket.end(`${switched()}${'x'.repeat(3_000_000)}!`));
    const text = await dial(postern.url).write(upgrade()).untilClosed();
    expect(text.length - text.indexOf('\r\n\r\n') - 4).toBe(3_000_001);
  });

  test('does not open to a protocol that was not offered', async () => {
    const postern = await beforeRawApp(switched('h2c'));
    expect(
      await dial(postern.url)
        .write(`${upgrade('websocket, h2c')}early`)
        .untilClosed(),
    ).not.toContain('101');
    expect(await postern.connections[0].untilClosed()).not.toMatch(/early|h2c/);
  });
});

describe("the app's refusal", () => {
  test.each([
    ['Content-Length: 4', 'nope', 'nope'],
    ['Transfer-Encoding: chunked', '4\r\nnope\r\n0\r\n\r\n', '4\r\nnope\r\n0\r\n\r\n'],
  ])('with %s arrives whole, and nothing more reaches the app', async (framing, body, relayed) => {
    const postern = await beforeRawApp(head('HTTP/1.1 426 Not Here', 'X-Why: because', framing) + body);
    const text = await dial(postern.url)
      .write(upgrade() + SECOND_REQUEST)
      .untilClosed();
    expect(text).toMatch(/^HTTP\/1.1 426 Not Here\r\nX-Why: because\r\n.*Connection: close/s);
    expect(text.endsWith(`\r\n\r\n${relayed}`)).toBe(true);
    await postern.connections[0].untilClosed();
    expect(postern.received()).not.toContain('/admin');
  });

  test('arrives whole when it is large', async () => {
    const postern = await beforeRawApp(head('HTTP/1.1 200 OK', 'Content-Length: 9000000') + 'x'.repeat(9_000_000));
    const text = await dial(postern.url).write(upgrade()).untilClosed();
    expect(text.length - text.indexOf('\r\n\r\n') - 4).toBe(9_000_000);
  });

  test('does not look whole when it is cut short', async () => {
    const postern = await beforeRawApp(`${head('HTTP/1.1 400 No', 'Transfer-Encoding: chunked')}4\r\npart\r\n`);
    const client = dial(postern.url).write(upgrade());
    await client.until('part');
    postern.connections[0].socket.end();
    expect(await client.untilClosed()).toMatch(/part\r\n$/);
  });
});

test('an upgrade gets 502 from an app that is down, closes or names no protocol, and 504 from a silent one', async () => {
  const down = await open();
  await new Promise((resolve) => down.app.server.close(resolve));
  const closing = await beforeRawApp(({ socket }) => socket.end());
  const vague = await beforeRawApp(head('HTTP/1.1 101 Switching Protocols'));
  const silent = await beforeRawApp(() => {}, { upstream: { responseTimeout: '50ms' } });
  const answers = [down, closing, vague, silent].map(({ url }) => dial(url).write(upgrade()).untilClosed());
  expect((await Promise.all(answers)).map((text) => text.slice(9, 12))).toEqual(['502', '502', '502', '504']);
});

test.each([
  ['h2c', upgrade('h2c', 'HTTP2-Settings: AAMAAABk'), ''],
  ['TLS', upgrade('TLS/1.2, HTTP/1.1'), ''],
  ['an upgrade with a body', `${upgrade('websocket', 'Content-Length: 4')}body`, 'body'],
  ['an upgrade in HTTP/1.0', upgrade().replace('1.1', '1.0'), ''],
])('an offer of %s is dropped, and the request is served as any other', async (_, request, body) => {
  const postern = await open();
  await dial(postern.url).write(request).until('200 OK');
  expect(postern.app.requests[0].rawHeaders.join()).not.toMatch(/upgrade|http2/i);
  expect(postern.app.requests[0].body.toString()).toBe(body);
});
