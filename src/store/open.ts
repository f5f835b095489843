import { z } from 'zod';
import { MemoryStore } from './memory.js';
import type { Store, StoreLog } from './store.js';

export const storeSchema = z
  .literal('memory')
  .default('memory')
  .describe('Where sessions, remember-me series and throttle counters are kept.');

export type StoreOptions = z.output<typeof storeSchema>;

export async function openStore(_options: StoreOptions, _log: StoreLog): Promise<Store> {
  return new MemoryStore();
}
