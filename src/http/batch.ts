/** Runs a task once the sockets that are ready now have all been read. A task must not throw. */
export type Batch = (task: () => void) => void;

/**
 * Doing one step for fifty requests in a row is much faster than doing all steps for each in turn: the processor's
 * caches stay warm, and a peer is woken once for many writes. A lone request waits for nothing.
 */
export function createBatch(): Batch {
  let tasks: (() => void)[] = [];
  const run = (): void => {
    const due = tasks;
    tasks = [];
    for (const task of due) task();
  };
  return (task) => {
    if (tasks.push(task) === 1) setImmediate(run);
  };
}
