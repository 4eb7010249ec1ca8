import { type Clock, pause } from '../../core/clock.js';
import { messageOf } from '../../core/errors.js';
import { isStatus, type Status } from '../../core/instance.js';

/** Returning false, throwing or taking too long means DOWN; true or nothing means UP. */
// biome-ignore lint/suspicious/noConfusingVoidType: a check that only throws has nothing to return
export type HealthCheck = (signal: AbortSignal) => Status | boolean | void | Promise<Status | boolean | void>;

export interface Health {
  readonly status: Status;
  readonly reason?: string;
}

/** Runs a check once. It never rejects, and ends early when `stop` aborts. */
export async function checkHealth(
  check: HealthCheck,
  timeoutMs: number,
  clock: Clock,
  stop: AbortSignal,
): Promise<Health> {
  const done = new AbortController();
  const finish = (): void => done.abort();
  stop.addEventListener('abort', finish);
  const overdue = async (): Promise<never> => {
    await pause(clock, timeoutMs, done.signal);
    throw new Error(`no answer within ${Math.round(timeoutMs)} ms`);
  };
  try {
    return { status: statusFrom(await Promise.race([check(done.signal), overdue()])) };
  } catch (error) {
    return { status: 'DOWN', reason: messageOf(error) };
  } finally {
    stop.removeEventListener('abort', finish);
    finish();
  }
}

function statusFrom(answer: unknown): Status {
  if (isStatus(answer)) return answer;
  if (answer === true || answer === undefined) return 'UP';
  if (answer === false) return 'DOWN';
  throw new Error('the check returned something other than true, false, nothing or a status such as UP');
}
