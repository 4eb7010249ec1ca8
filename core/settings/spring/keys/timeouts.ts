import { Leaf } from '../../model/tree.js';
import { serviceSchema } from '../../schema/services.js';
import type { Properties } from '../sources/properties.js';
import { hystrixTimeout } from './hystrix.js';
import type { Draft } from './zuul.js';

/** Spring's default for both of Ribbon's timeouts. */
export const RIBBON_TIMEOUT_MS = 1000;
const NATIVE_IDLE_MS = serviceSchema.parse({}).idleTimeout;

export function positive(leaf: Leaf<number> | undefined): Leaf<number> | undefined {
  return leaf !== undefined && leaf.value > 0 ? leaf : undefined;
}

/** A socket's read timeout bounds each silence, in the body too. Java takes any below one for none. */
export function readTimeouts(read: Leaf<number> | undefined): Draft {
  return {
    attemptTimeout: read?.map((ms) => Math.max(ms, 0)),
    idleTimeout: read?.map((ms) => (ms > 0 ? Math.max(ms, NATIVE_IDLE_MS) : 0)),
  };
}

/**
 * Hystrix's timeout, else the time that all of Ribbon's attempts may take. `ribbons` holds the service's own
 * keys, then the general ones.
 */
export function callTimeout(
  properties: Properties,
  service: string | undefined,
  ribbons: readonly Properties[],
  isRetried: boolean,
): Leaf<number> {
  const [connect, read] = ['ConnectTimeout', 'ReadTimeout'].map((key) =>
    ribbons.map((ribbon) => ribbon.milliseconds(key)).find(Boolean),
  );
  const [same, next] = ['MaxAutoRetries', 'MaxAutoRetriesNextServer'].map((key) =>
    ribbons.map((ribbon) => ribbon.integer(key)).find(Boolean),
  );
  const or = (leaf: Leaf<number> | undefined, fallback: number): number =>
    Math.max(0, leaf?.value ?? fallback);
  const [connectMs, readMs] = [or(connect, RIBBON_TIMEOUT_MS), or(read, RIBBON_TIMEOUT_MS)];
  const attempts = (or(same, 0) + 1) * (or(next, 1) + 1);
  const ribbonMs = (connectMs + readMs) * attempts;
  const formula = `(ConnectTimeout ${connectMs} + ReadTimeout ${readMs}) × (MaxAutoRetries ${or(same, 0)} + 1) × (MaxAutoRetriesNextServer ${or(next, 1)} + 1)`;
  const given = hystrixTimeout(properties, service);
  if (given === undefined) return new Leaf(ribbonMs, { kind: 'default', note: formula });
  if (given.value === 0) return given;

  const slowCallMs = readMs * (isRetried ? attempts : 1);
  // One who set ConnectTimeout and left room for the whole formula has chosen the default ReadTimeout.
  const overlooksRead = read === undefined && (connect === undefined || given.value < ribbonMs);
  if (given.value <= slowCallMs && given.value < ribbonMs) {
    const message = `${given.value} ms is shorter than the ${ribbonMs} ms that Zuul would allow by itself, and is the limit that ends a slow call: ${formula}`;
    properties.warn(given, message);
  } else if (overlooksRead) {
    const message = `a slow call never gets these ${given.value} ms, since ReadTimeout ends ${isRetried ? 'each attempt' : 'it'} after ${readMs} ms; set ribbon.ReadTimeout too`;
    properties.warn(given, message);
  }
  return given;
}
