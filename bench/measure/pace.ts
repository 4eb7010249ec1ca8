import { setTimeout as delay } from 'node:timers/promises';

/** Each running task holds a connection, so catching up after a stall must not start them without end. */
const MOST_RUNNING = 200;

/**
 * Starts `task` at a steady rate, whether or not earlier ones have ended, so that a stall is charged for
 * every request it delays. The returned function stops it, and rejects if any task did.
 */
export function atPace(perSecond: number, task: (index: number) => Promise<unknown>): () => Promise<void> {
  const running = new Set<Promise<unknown>>();
  const errors: unknown[] = [];
  let stopped = false;
  const loop = async (): Promise<void> => {
    const startMs = performance.now();
    for (let index = 0; !stopped; index++) {
      const run = task(index).catch((error: unknown) => errors.push(error));
      running.add(run);
      void run.then(() => running.delete(run));
      const aheadMs = startMs + ((index + 1) * 1000) / perSecond - performance.now();
      if (aheadMs > 0) await delay(aheadMs, undefined, { ref: false });
      while (running.size >= MOST_RUNNING) await delay(1);
    }
  };
  void loop();
  return async () => {
    stopped = true;
    await Promise.all(running);
    if (errors.length > 0) throw new Error(`${errors.length} paced tasks failed`, { cause: errors[0] });
  };
}
