import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

/**
 * Stands before a server on loopback for the running test, and fails as a network does. `url` is the server's URL
 * with the link's port. `edit` may change or answer what a client sends.
 */
export async function startLink(url: string, edit = (chunk: Buffer, _client: Socket): Buffer | undefined => chunk) {
  const target = new URL(url);
  const serverPort = Number(target.port);
  const clients = new Set<Socket>();
  const sent: Buffer[] = [];
  let state: 'up' | 'down' | 'silent' = 'up';
  let opened = 0;

  const listener = createServer({ noDelay: true }, (client) => {
    opened++;
    if (state === 'down') return void client.resetAndDestroy();
    clients.add(client);
    const server = connect({ port: serverPort, host: '127.0.0.1', noDelay: true });
    client.on('data', (chunk) => {
      sent.push(chunk);
      const edited = state === 'up' && edit(chunk, client);
      if (edited) server.write(edited);
    });
    server.on('data', (chunk) => state === 'up' && client.write(chunk));
    client.on('error', () => {}).on('close', () => clients.delete(client) && server.destroy());
    server.on('error', () => {}).on('close', () => client.end());
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  const hangUp = () => {
    for (const client of clients) client.destroy();
  };
  onTestFinished(() => {
    hangUp();
    listener.close();
  });

  target.port = String((listener.address() as AddressInfo).port);
  return {
    url: target.href,
    /** `down` resets every connection, old and new. `silent` keeps them open and loses all that is sent. */
    set(next: typeof state) {
      state = next;
      if (next === 'down') hangUp();
    },
    hangUp,
    /** Connections now, and ever. */
    open: () => clients.size,
    opened: () => opened,
    /** All that clients have sent. */
    sent: () => Buffer.concat(sent).toString('latin1'),
  };
}
