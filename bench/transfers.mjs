// An app and a client for bodies that are too large or too slow to hold. Both ends compare a digest.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';

const BLOCK = randomBytes(64 * 1024);
export const BLOCKS_IN_A_GIGABYTE = 2 ** 30 / BLOCK.length;

async function* blocks(count, pause = 0) {
  for (let index = 0; index < count; index++) {
    if (pause) await sleep(pause);
    const block = Buffer.from(BLOCK);
    block.writeUInt32BE(index);
    yield block;
  }
}

async function digest(chunks) {
  const hash = createHash('sha256');
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex');
}

/** `/upload` answers with the body's digest, `/download?N` with N blocks. Other requests go to `other`. */
export async function startTransferApp(other = (_, response) => response.end()) {
  const server = createServer({ requestTimeout: 0 }, (incoming, response) => {
    const [path, count] = incoming.url.split('?');
    const cut = () => response.destroy();
    if (path === '/upload') digest(incoming).then((sum) => response.end(sum), cut);
    else if (path === '/download') pipeline(blocks(Number(count)), response).catch(cut);
    else other(incoming, response);
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return { url: `http://127.0.0.1:${server.address().port}` };
}

/** Sends `count` blocks, `pause` milliseconds apart. Throws unless the app got them all. */
export async function upload(url, headers, count, pause) {
  const outgoing = request(`${url}/upload`, { method: 'PUT', headers, agent: false });
  const [[response]] = await Promise.all([once(outgoing, 'response'), pipeline(blocks(count, pause), outgoing)]);
  if ((await text(response)) !== (await digest(blocks(count)))) {
    throw new Error(`The upload did not arrive whole: status ${response.statusCode}`);
  }
}

export async function download(url, headers, count) {
  const [response] = await once(request(`${url}/download?${count}`, { headers, agent: false }).end(), 'response');
  if ((await digest(response)) !== (await digest(blocks(count)))) {
    throw new Error(`The download did not arrive whole: status ${response.statusCode}`);
  }
}
