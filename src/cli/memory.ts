// V8 sizes its heap for the machine and not for the job: left alone, a busy Postern takes far more memory than it
// needs. Command-line flags would not reach `node main.js`, so these are ones that V8 still reads once it runs.
import { createRequire } from 'node:module';
import { PerformanceObserver } from 'node:perf_hooks';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const V8 = Number.parseInt(process.versions.v8, 10);
const V8_OF_NODE_20 = 11;
const V8_OF_NODE_24 = 13;

/** Both halves of it. Later releases of Node.js need more memory for themselves, and have less to spare. */
const YOUNG_GENERATION = (V8 <= V8_OF_NODE_20 ? 16 : 8) * 1024 ** 2;

/** Call it before the server's modules are loaded. It affects the whole process, so a library must not. */
export function limitMemory(): void {
  // A later V8 may have dropped a flag, and would complain of it on standard error.
  if (V8 > V8_OF_NODE_24) return;
  compileParser();
  setFlagsFromString('--heap-growing-percent=30');
  // For the proxy, which collects spent buffers during large transfers.
  setFlagsFromString('--expose-gc');
  globalThis.gc ??= runInNewContext('gc');
  if (!/semi.space/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`)) limitYoungGeneration();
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

/** Its largest size is fixed at the start, but not the factor by which it grows. */
function limitYoungGeneration(): void {
  let growing = false;
  const adjust = (): void => {
    const size = getHeapSpaceStatistics().find((space) => space.space_name === 'new_space')?.space_size ?? 0;
    const mayGrow = size * 1.5 < YOUNG_GENERATION;
    if (mayGrow === growing) return;
    growing = mayGrow;
    setFlagsFromString(`--semi-space-growth-factor=${growing ? 2 : 1}`);
    // Watching each collection costs 1% under load, so it stops once the size is reached.
    if (growing) collections.observe({ entryTypes: ['gc'] });
    else collections.disconnect();
  };
  const collections = new PerformanceObserver(adjust);
  setFlagsFromString('--semi-space-growth-factor=1');
  // V8 shrinks it again when there is little to do.
  setInterval(adjust, 1000).unref();
}
