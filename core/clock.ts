import { performance } from 'node:perf_hooks';

/** Time, passed in so that tests can move it by hand. */
export interface Clock {
  /** Monotonic, with fractions. Every lease, deadline and window is measured on this. */
  nowMs(): number;
  /** Unix time, for timestamps that people and other programs read. It may jump. */
  wallMs(): number;
  /** Runs `task` once, after the delay. */
  after(delayMs: number, task: () => void): Cancel;
}

export type Cancel = () => void;

/** A number in [0, 1). */
export type Random = () => number;

/** Node fires a timer at once if its delay does not fit in 31 bits. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

function startTimer(delayMs: number, task: () => void): NodeJS.Timeout {
  // Whole milliseconds, because Node keeps one timer list per distinct delay.
  return setTimeout(task, Math.min(Math.ceil(Math.max(delayMs, 0)), LONGEST_TIMER_MS));
}

export const systemClock: Clock = {
  nowMs: () => performance.now(),
  wallMs: () => Date.now(),
  after(delayMs, task) {
    const timer = startTimer(delayMs, task);
    return () => clearTimeout(timer);
  },
};

/** Runs `task` after each interval until cancelled. A function gives a fresh interval each round. */
export function every(clock: Clock, intervalMs: number | (() => number), task: () => void): Cancel {
  let cancel: Cancel;
  const schedule = (): void => {
    cancel = clock.after(typeof intervalMs === 'number' ? intervalMs : intervalMs(), () => {
      schedule();
      task();
    });
  };
  schedule();
  return () => cancel();
}

/** Resolves after the delay, or as soon as the signal aborts. It never rejects. */
export function pause(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const finish = (): void => {
      cancel();
      signal?.removeEventListener('abort', finish);
      resolve();
    };
    const cancel = clock.after(delayMs, finish);
    signal?.addEventListener('abort', finish);
  });
}

/** The delay before retry number `retry` (from 0): doubling up to `maxMs`, drawn from the upper half. */
export function backoffMs(retry: number, baseMs: number, maxMs: number, random: Random): number {
  const ceilingMs = Math.min(maxMs, baseMs * 2 ** retry);
  return (ceilingMs * (1 + random())) / 2;
}
