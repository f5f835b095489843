// What apps say while a request's body is still on its way, and that would otherwise end in a 502.
import type { Socket } from 'node:net';
import { isDisconnect } from './failures.js';

type Written = (error?: Error | null) => void;

const prepared = new WeakSet<Socket>();

/**
 * An app that refuses an upload often answers and closes at once. The next write then fails, and Node.js would destroy
 * the socket with the answer unread. Such a write is left pending instead: reading finds the answer, then the close.
 */
export function readPastFailedWrites(socket: Socket): void {
  if (prepared.has(socket)) return;
  prepared.add(socket);
  const { _write: write, _writev: writev } = socket;
  const patient =
    (done: Written): Written =>
    (error) => {
      if (!error || !isDisconnect(error)) done(error);
    };
  socket._write = (chunk, encoding, done) => write.call(socket, chunk, encoding, patient(done));
  socket._writev = (chunks, done) => writev?.call(socket, chunks, patient(done));
}

/** Stands for the app's `100 Continue`, which is not passed on: the client has had Postern's own if it asked. */
export const DISGUISED_CONTINUE = 199;

/**
 * Some servers send `100 Continue` unasked, and RFC 9110 has clients accept it. undici accepts every 1xx but that one,
 * so it gets another number before undici reads it.
 */
export function disguiseContinue(socket: Socket): void {
  socket.once('data', (chunk: Buffer) => {
    if (/^HTTP\/1\.[01] 100[ \r]/.test(chunk.toString('latin1', 0, 13))) chunk.write(`${DISGUISED_CONTINUE}`, 9);
  });
}
