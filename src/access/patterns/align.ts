/** Whether one item of a pattern accepts the subject's element at `index`. */
export type Fits<Item, Subject> = (item: Item, subject: Subject, index: number) => boolean;

/**
 * Matches a pattern of fixed runs with a gap of any length between each two: characters around `*`, or segments
 * around `**`. Returns where each run starts.
 *
 * The outer runs are pinned to the ends, and each inner one takes the first place that fits. No later choice can
 * depend on that, so nothing is tried twice, however many gaps there are.
 */
export function align<Item, Subject>(
  runs: readonly (readonly Item[])[],
  subject: Subject,
  length: number,
  fits: Fits<Item, Subject>,
  longestGap: 'first' | 'last',
): number[] | undefined {
  const head = runs[0] as readonly Item[];
  if (runs.length === 1) return head.length === length && runFits(head, subject, 0, fits) ? [0] : undefined;

  const last = runs.length - 1;
  const tail = runs[last] as readonly Item[];
  let from = head.length;
  let to = length - tail.length;
  if (from > to || !runFits(head, subject, 0, fits) || !runFits(tail, subject, to, fits)) return undefined;
  if (last === 1) return [0, to];

  const starts = runs.map((_, index) => (index === last ? to : 0));
  const forwards = longestGap === 'last';
  for (let placed = 1; placed < last; placed++) {
    const index = forwards ? placed : last - placed;
    const run = runs[index] as readonly Item[];
    for (;;) {
      if (to - from < run.length) return undefined;
      const start = forwards ? from : to - run.length;
      const fitted = runFits(run, subject, start, fits);
      const step = fitted ? run.length : 1;
      if (forwards) from += step;
      else to -= step;
      starts[index] = start;
      if (fitted) break;
    }
  }
  return starts;
}

function runFits<Item, Subject>(
  run: readonly Item[],
  subject: Subject,
  start: number,
  fits: Fits<Item, Subject>,
): boolean {
  for (let index = 0; index < run.length; index++) {
    if (!fits(run[index] as Item, subject, start + index)) return false;
  }
  return true;
}
