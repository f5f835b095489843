// V8 sizes its heap for the machine and not for the job: left alone, a busy Postern takes far more memory than it
// needs. Command-line flags would not reach `node main.js`, so these are ones that V8 still reads once it runs.
import { createRequire } from 'node:module';
import { PerformanceObserver, performance } from 'node:perf_hooks';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const V8 = Number.parseInt(process.versions.v8, 10);
const V8_OF_NODE_20 = 11;
const V8_OF_NODE_24 = 13;

/** Both halves of it. Later releases of Node.js need more memory for themselves, and have less to spare. */
const YOUNG_GENERATION = (V8 <= V8_OF_NODE_20 ? 16 : 8) * 1024 ** 2;

/** The share of its time that the event loop works, above which it has traffic. */
const BUSY = 0.1;

let holdsYoungGeneration = false;

/** Call it before the server's modules are loaded. It affects the whole process, so a library must not. */
export function limitMemory(): void {
  // A later V8 may have dropped a flag, and would complain of it on standard error.
  if (V8 > V8_OF_NODE_24) return;
  compileParser();
  setFlagsFromString('--heap-growing-percent=30');
  // For the proxy, which collects spent buffers during large transfers.
  setFlagsFromString('--expose-gc');
  globalThis.gc ??= runInNewContext('gc');
  holdsYoungGeneration = !/semi.space/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`);
  if (holdsYoungGeneration) setFlagsFromString('--semi-space-growth-factor=1');
}

/** V8 reuses the code of a module with the same bytes, for as long as that module lives. */
const compiled: Promise<unknown>[] = [];

/**
 * Optimizing undici's WebAssembly parser takes 30 MB for a moment. V8 would do it in the first busy second, on top of
 * everything else. Now, the process is still small.
 */
function compileParser(): void {
  setFlagsFromString('--no-liftoff');
  setFlagsFromString('--no-wasm-lazy-compilation');
  const bytes = createRequire(import.meta.url)('undici/lib/llhttp/llhttp_simd-wasm.js');
  // It fails on a processor without SIMD, for which undici has another build.
  compiled.push(WebAssembly.compile(bytes).catch(() => undefined));
}

/**
 * Its largest size is fixed at the start, but not the factor by which it grows. It may grow only under traffic: loading
 * a driver or a large file gives no turn in which to stop it. Call this once the server listens.
 */
export function growYoungGeneration(): void {
  if (!holdsYoungGeneration) return;
  let growing = false;
  let busy = false;
  let loop = performance.eventLoopUtilization();
  const adjust = (): void => {
    const size = getHeapSpaceStatistics().find((space) => space.space_name === 'new_space')?.space_size ?? 0;
    const mayGrow = busy && size * 1.5 < YOUNG_GENERATION;
    if (mayGrow === growing) return;
    growing = mayGrow;
    setFlagsFromString(`--semi-space-growth-factor=${growing ? 2 : 1}`);
    // Watching each collection costs 1% under load, so it stops once the size is reached.
    if (growing) collections.observe({ entryTypes: ['gc'] });
    else collections.disconnect();
  };
  const collections = new PerformanceObserver(adjust);
  // V8 shrinks it again when there is little to do.
  setInterval(() => {
    busy = performance.eventLoopUtilization(loop).utilization > BUSY;
    loop = performance.eventLoopUtilization();
    adjust();
  }, 250).unref();
}
