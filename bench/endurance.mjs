// node bench/endurance.mjs: what the tests scale down, at full size and on the default settings. About six minutes.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { signIn, startPostern } from './postern.mjs';
import { stopAll } from './processes.mjs';
import { atMost, MAX_MEMORY, printChecks } from './report.mjs';
import { BLOCKS_IN_A_GIGABYTE, download, startTransferApp, upload } from './transfers.mjs';

const SIX_MINUTES = 360_000;
const GIVE_UP = SIX_MINUTES + 60_000;

let eventStream;
const app = await startTransferApp((incoming, response) => {
  if (incoming.url !== '/events') return response.end('ok');
  response.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders();
  eventStream = response;
});
const postern = await startPostern(app);
const [cookie] = await signIn(postern);

const TRIALS = {
  async 'An event stream survives six quiet minutes, and the app learns within a second that the client left'() {
    const [response] = await once(request(`${postern.url}/events`, { headers: { cookie } }).end(), 'response');
    const event = once(response, 'data');
    await Promise.race([sleep(SIX_MINUTES), event]);
    eventStream.write('data: late\n\n');
    assert.equal(String(await event), 'data: late\n\n');
    response.destroy();
    await once(eventStream, 'close', { signal: AbortSignal.timeout(1000) });
  },

  'An upload that takes six minutes arrives whole': () => upload(postern.url, { cookie }, 72, SIX_MINUTES / 72),

  async '1 GB arrives whole, up and then down'() {
    await upload(postern.url, { cookie }, BLOCKS_IN_A_GIGABYTE);
    await download(postern.url, { cookie }, BLOCKS_IN_A_GIGABYTE);
  },

  async 'A client connection is used again after 61 idle seconds'() {
    const socket = connect(postern.port, '127.0.0.1');
    const chunks = socket[Symbol.asyncIterator]();
    for (const pause of [0, 61_000]) {
      await sleep(pause);
      socket.write(`GET / HTTP/1.1\r\nHost: localhost\r\nCookie: ${cookie}\r\n\r\n`);
      assert.match(String((await chunks.next()).value), /^HTTP\/1\.1 200 .*ok$/s);
    }
    socket.destroy();
  },
};

async function attempt([what, trial]) {
  const start = Date.now();
  const overdue = sleep(GIVE_UP, undefined, { ref: false }).then(() => assert.fail('It did not finish'));
  try {
    await Promise.race([trial(), overdue]);
    return { what, value: `${Math.round((Date.now() - start) / 1000)} s`, target: '', met: true };
  } catch (error) {
    return { what, value: error.message.split('\n')[0], target: '', met: false };
  }
}

const checks = await Promise.all(Object.entries(TRIALS).map(attempt));
if (!printChecks([...checks, atMost('Peak memory', postern.peakMemory(), MAX_MEMORY, ' MB')])) process.exitCode = 1;
await stopAll();
process.exit();
