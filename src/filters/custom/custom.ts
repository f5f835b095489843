import { parse } from 'node:path';
import { z } from 'zod';
import { settingError } from '../../config/problem.js';
import { moduleOptionsSchema, startUserModule } from '../../config/user-module.js';
import { filePath } from '../../config/values.js';
import { headerTokenSchema } from '../../http/cookies.js';
import type { Filter } from '../../http/filter.js';
import { problem, Refusal, type Reply } from '../../http/reply.js';
import { isConnectionHeader } from '../../http/response-headers.js';
import { lifetimeSchema } from '../../sessions/schema.js';
import type { Chain } from '../shared/chain.js';
import type { Visit } from '../shared/visit.js';
import type { FilterParts } from './api.js';
import { ModuleExchange } from './exchange.js';

/** Rules and apps go by these, so no module may pass for one. */
const BUILT_IN_METHODS = ['form', 'basic', 'remember-me', 'bearer', 'oidc'];

export interface CustomOptions {
  readonly name: string;
  readonly module: string;
  readonly before?: string | undefined;
  readonly after?: string | undefined;
  readonly options: Record<string, unknown>;
  readonly timeout: number;
  readonly headers: readonly string[];
}

/** `places` are the built-in filters' names, the last of which decides. */
export function customFiltersSchema(places: readonly string[]): z.ZodType<CustomOptions[]> {
  const entry = z
    .strictObject({
      name: z
        .string()
        .regex(/^[\w.-]{1,64}$/, 'may hold up to 64 letters, digits and - . _')
        .optional()
        .describe("For the log and `X-Forwarded-Auth-Method`. The module's file name unless set."),
      module: filePath.describe('An ES module. It runs inside Postern, with all its rights.'),
      before: z
        .enum(places)
        .optional()
        .describe(`The filter that it precedes, on or not. \`${places.at(-1)}\` unless set.`),
      after: z.enum(places.slice(0, -1)).optional().describe('Or the filter that it follows.'),
      options: moduleOptionsSchema,
      timeout: lifetimeSchema.prefault('10s').describe('A request that it holds for longer is refused.'),
      headers: z
        .array(headerTokenSchema)
        .default([])
        .describe(
          "Request headers that are the module's own. It can read the client's copies; the app never gets them.",
        ),
    })
    .refine(({ before, after }) => !(before && after), {
      path: ['after'],
      error: 'cannot stand beside `before`. Keep one',
    })
    .transform((options) => ({ ...options, name: options.name ?? parse(options.module).name }))
    .refine(({ name }) => !BUILT_IN_METHODS.includes(name.toLowerCase()), {
      path: ['name'],
      error: "is that of one of Postern's own ways to sign in. Give the filter another `name`",
    });
  return z.array(entry).default([]).describe('Filters of your own.');
}

const headerValue = z.string().regex(/^[\t\x20-\x7e\x80-\xff]*$/, 'is not a valid header value');

const replySchema = z.strictObject({
  status: z.int().min(200).max(599),
  headers: z
    .record(
      headerTokenSchema.refine((name) => !isConnectionHeader(name) || /^content-length$/i.test(name)),
      z.union([headerValue, z.array(headerValue)]),
    )
    .optional(),
  body: z.union([z.string(), z.instanceof(Uint8Array)]).optional(),
  problem: z.strictObject({ code: z.string(), detail: z.string() }).optional(),
});

export async function createCustomFilter(options: CustomOptions, chain: Chain): Promise<Filter<Visit>> {
  const { name, timeout } = options;
  const { services } = chain;
  const parts = partsOf(await startUserModule(options.module, options.options, ['module']), options.module);
  services.onDispose(() => parts.close?.());
  services.listen((event) => parts.onEvent?.(event));
  for (const header of options.headers) services.reservedHeaders.add(header);

  /** Whatever is not plainly "go on" or a reply is a fault, and denies: `false` must not let a request in. */
  function conclude(visit: Visit, exchange: ModuleExchange, result: unknown): Reply | undefined {
    ModuleExchange.close(exchange);
    if (result === undefined || result === null) return undefined;
    const { data: reply, error } = replySchema.safeParse(result);
    if (error)
      return fail(visit, exchange, new Error(`It returned something that is not a reply: ${z.prettifyError(error)}`));
    if (reply.status === 401 || reply.status === 403)
      chain.report(visit, 'denied', { code: 'custom_filter', rule: name });
    return reply;
  }

  function fail(visit: Visit, exchange: ModuleExchange, error: unknown): Reply {
    ModuleExchange.close(exchange);
    if (error instanceof Refusal) throw error;
    services.log.error({ err: error, requestId: visit.id }, `The filter "${name}" failed, so the request was refused`);
    return problem(500, 'filter_failed', 'A check on this request failed, so it was refused. The log has the cause.');
  }

  return (visit) => {
    const exchange = new ModuleExchange(visit, name, services.identify);
    let result: unknown;
    try {
      result = parts.filter?.(exchange);
    } catch (error) {
      return fail(visit, exchange, error);
    }
    if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function')
      return conclude(visit, exchange, result);
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error(`It gave no answer within ${timeout} ms`)), timeout);
      Promise.resolve(result)
        .then(resolve, reject)
        .finally(() => clearTimeout(timer));
    }).then(
      (awaited) => conclude(visit, exchange, awaited),
      (error: unknown) => fail(visit, exchange, error),
    );
  };
}

function partsOf(made: unknown, file: string): FilterParts {
  if (typeof made === 'function') return { filter: made as FilterParts['filter'] };
  const { filter, onEvent, close } = (made ?? {}) as FilterParts;
  const given = [filter, onEvent, close].filter((part) => part !== undefined);
  if ((filter || onEvent) && given.every((part) => typeof part === 'function')) return made as FilterParts;
  const remedy = 'Its default export must return a function of the exchange, or an object with filter or onEvent';
  throw settingError(['module'], `${file} gives no filter. ${remedy}`);
}
