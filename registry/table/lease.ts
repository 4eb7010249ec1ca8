import type { Instance, Status } from '../../core/instance.js';

/** What an instance asks for. */
export interface LeaseRequest {
  /** With the status that it reports itself. */
  readonly instance: Instance;
  readonly durationMs: number;
  readonly renewalIntervalMs: number;
  /** Eureka's `lastDirtyTimestamp`, on the instance's clock. A record never replaces one with a greater value. */
  readonly dirtyAt?: number;
  /** An override to install if there is none. */
  readonly override?: Status | null;
}

/** An instance's place in the registry. A change makes a new one. Fields ending in `At` are Unix milliseconds. */
export interface Lease {
  /** As callers see it, with the override applied. */
  readonly instance: Instance;
  readonly ownStatus: Status;
  readonly override: Status | null;
  readonly durationMs: number;
  readonly renewalIntervalMs: number;
  readonly registeredAt: number;
  /** When it was first UP, or 0. */
  readonly upAt: number;
  readonly updatedAt: number;
  readonly dirtyAt: number;
  /** The one field that moves in place, since a heartbeat is not a change. */
  readonly renewedAt: number;
}

/** A lease with the timing that only the table and its sweeper touch. */
export interface TimedLease extends Lease {
  renewedAt: number;
  /** On the monotonic clock, as is `startedAtMs`. */
  expiresAtMs: number;
  readonly startedAtMs: number;
  /** Whether a heartbeat has come since it was registered, restored or given a fresh lease. */
  beating: boolean;
}

/** As in Eureka, an override cannot hide that an instance says it is DOWN, STARTING or UNKNOWN. */
export function effectiveStatus(ownStatus: Status, override: Status | null): Status {
  return override !== null && (ownStatus === 'UP' || ownStatus === 'OUT_OF_SERVICE') ? override : ownStatus;
}

/** One string for a service and an id. Service names hold no slash, so the first one divides them. */
export function keyOf({ service, id }: { service: string; id: string }): string {
  return `${service}/${id}`;
}

export function splitKey(key: string): [service: string, id: string] {
  const slash = key.indexOf('/');
  return [key.slice(0, slash), key.slice(slash + 1)];
}
