import { z } from 'zod';
import { MemoryStore } from './memory.js';
import { redisSchema, urlProblem } from './redis/schema.js';
import type { Store, StoreLog } from './store.js';

const storeName = z.string().superRefine((text, context) => {
  const message = text === 'memory' ? undefined : urlProblem(text);
  if (message) context.addIssue({ code: 'custom', message: text.includes(':') ? message : NOT_A_STORE });
});

const NOT_A_STORE = 'is not a store. Write memory, or a URL like redis://host:6379';

export const storeSchema = z
  .union([storeName, redisSchema])
  .default('memory')
  .describe(
    'Where sessions, remember-me series and throttle counters are kept: `memory`, which a restart empties and ' +
      'replicas do not share, a `redis://` or `rediss://` URL, or a map. Keep Redis as private as the secret.',
  );

export type StoreOptions = z.output<typeof storeSchema>;

/** Opens no connection: the first call does. */
export async function openStore(options: StoreOptions, log: StoreLog): Promise<Store> {
  if (options === 'memory') return new MemoryStore();
  const { RedisStore } = await import('./redis/redis-store.js');
  return new RedisStore(typeof options === 'string' ? redisSchema.parse({ url: options }) : options, log);
}
