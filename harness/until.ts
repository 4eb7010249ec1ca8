import { setTimeout as delay } from 'node:timers/promises';

/** Polls until `check` gives something truthy, and returns that. A check that throws has not held yet. */
export async function until<Value>(
  check: () => Value | Promise<Value>,
  { timeoutMs = 15_000, intervalMs = 10 }: { timeoutMs?: number; intervalMs?: number } = {},
): Promise<NonNullable<Value>> {
  const deadlineMs = performance.now() + timeoutMs;
  let lastError: unknown;
  do {
    try {
      const value = await check();
      if (value) return value;
    } catch (error) {
      lastError = error;
    }
    await delay(intervalMs);
  } while (performance.now() < deadlineMs);
  throw new Error(`Still not true after ${timeoutMs} ms: ${check}`, { cause: lastError });
}
