import type { Request } from './exchange.js';
import type { Response } from './send.js';

/** Requests on one HTTP/1 connection that wait for an earlier one's answer. */
export const MAX_PIPELINED = 256;

const waiting = new WeakMap<object, { count: number }>();

/**
 * Counts a request until it is its turn, and says whether its connection has too many such. Node.js stops reading
 * only while answers pile up, and a request that waits for the app has none: it would take them in without end.
 */
export function overfillsPipeline(request: Request, response: Response): boolean {
  if ('stream' in response || response.socket !== null) return false;
  const queue = waiting.get(request.socket) ?? { count: 0 };
  waiting.set(request.socket, queue);
  response.once('socket', () => queue.count--);
  return ++queue.count > MAX_PIPELINED;
}
