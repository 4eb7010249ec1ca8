import type { Check } from '../../core/check.js';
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
  readonly version?: Lease['version'];
  readonly ownReason?: Lease['ownReason'];
  readonly check?: Lease['check'];
  readonly declared?: Lease['declared'];
}

/** An instance's place in the registry. A change makes a new one. Fields ending in `At` are Unix milliseconds. */
export interface Lease {
  /** As callers see it, with the override applied. */
  readonly instance: Instance;
  readonly ownStatus: Status;
  /** Why it has that status, if it or whoever drained it said so. */
  readonly ownReason?: string | undefined;
  readonly override: Status | null;
  readonly overriddenBy?: string | undefined;
  /** How it asked to be probed. */
  readonly check?: Check | undefined;
  /** Why it is DOWN by its probes, which Eureka's clients get with no `check` of their own. */
  readonly checkFailure?: string | undefined;
  /** It comes from the settings, and only they remove it. */
  readonly declared?: true | undefined;
  /** When the status that callers see, or the suspicion, last changed. */
  readonly since: number;
  /** It fell silent and another service has registered at its address, so it is listed as DOWN. */
  readonly supplanted: boolean;
  /** For how long the override outlives this record. */
  readonly keepMs?: number | undefined;
  readonly durationMs: number;
  readonly renewalIntervalMs: number;
  readonly registeredAt: number;
  /** When it was first UP, or 0. */
  readonly upAt: number;
  readonly updatedAt: number;
  readonly dirtyAt: number;
  /**
   * The instance's own name for what it registered, which its heartbeats repeat. Null if it gave none.
   * Undefined if the record came by a way that cannot carry one: Eureka's protocol, or an older node.
   */
  readonly version?: string | null | undefined;
  /** The one field that moves in place, since a heartbeat is not a change. */
  readonly renewedAt: number;
}

/** A lease with the timing that only the table and its sweeper touch. */
export interface TimedLease extends Lease {
  renewedAt: number;
  /** On the monotonic clock, as is `startedAtMs`. */
  expiresAtMs: number;
  startedAtMs: number;
  /** Whether a heartbeat has come since it was registered, restored or given a fresh lease. */
  beating: boolean;
  /** When the instance last spoke to this very node. */
  spokeAtMs: number;
  /** It is a suspect whose own process closed the connection, with no proxy in between. */
  readonly hungUp: boolean;
}

/** A lease as a store keeps it. An older node's record has no `since`. */
export type LeaseRecord = Omit<Lease, 'renewedAt' | 'supplanted' | 'since'> & {
  readonly since?: number | undefined;
};

/** A heartbeat is missed once it is half an interval late, which is more than any client's jitter. */
const MISSED_AFTER_INTERVALS = 1.5;

/** Later than in truth by the time in which it could not have been heard. */
export const heardAtMs = (lease: TimedLease): number => lease.expiresAtMs - lease.durationMs;
export const patienceMs = (lease: Lease): number =>
  Math.min(lease.renewalIntervalMs * MISSED_AFTER_INTERVALS, lease.durationMs);
export const isSilent = (lease: TimedLease, nowMs: number): boolean =>
  nowMs - heardAtMs(lease) >= patienceMs(lease);
/** There is more than silence to say that it is dead, so no network fault explains it. */
export const isKnownDead = (lease: TimedLease): boolean => lease.hungUp || lease.supplanted;

/** Whether the record is another than the one that a heartbeat means. */
export function isStale(lease: Lease, meant: { version?: string; status?: string }): boolean {
  if (meant.version === undefined) return false;
  if (lease.version !== undefined) return lease.version !== meant.version;
  // Only the status can tell, and somebody else may have drained an instance that says UP.
  const isDrained = lease.ownStatus === 'OUT_OF_SERVICE' && meant.status === 'UP';
  return meant.status !== undefined && meant.status !== lease.ownStatus && !isDrained;
}

/** Whether it would be UP but for its probes. Any override beats them. */
export function isDownByCheck({ checkFailure, ownStatus, override }: Lease): boolean {
  return checkFailure !== undefined && ownStatus === 'UP' && override === null;
}

/** One that `registry.checkEureka` applies to. */
export function isEurekaClient({ instance, check, declared }: LeaseRequest): boolean {
  return instance.eureka !== undefined && check === undefined && declared === undefined;
}

export function isAtSameAddress(one: Instance, other: Instance): boolean {
  return one.host === other.host && one.port === other.port && one.secure === other.secure;
}

/** As in Eureka, an override cannot hide that an instance says it is DOWN, STARTING or UNKNOWN. */
export function effectiveStatus(ownStatus: Status, override: Status | null): Status {
  return override !== null && (ownStatus === 'UP' || ownStatus === 'OUT_OF_SERVICE') ? override : ownStatus;
}

export function listedStatus(lease: Lease): Status {
  return lease.supplanted || isDownByCheck(lease) ? 'DOWN' : effectiveStatus(lease.ownStatus, lease.override);
}

/** Why callers see the instance as they do. */
export function reasonOf(lease: Lease): string {
  const { instance, ownReason, override, overriddenBy } = lease;
  if (lease.checkFailure !== undefined && isDownByCheck(lease)) return lease.checkFailure;
  if (lease.supplanted) return 'it is silent, and another service has taken its address';
  if (instance.suspect && instance.status === 'UP') return 'its connection to the registry was lost';
  if (instance.status !== override) return ownReason ?? plainReason(lease);
  return overriddenBy === undefined ? 'an override' : `an override by ${overriddenBy}`;
}

function plainReason({ ownStatus, check, declared }: Lease): string {
  if (ownStatus === 'UP' && check !== undefined) return 'its check is not failing';
  return declared ? 'it is declared in the settings' : `it reports ${ownStatus}`;
}

/** One string for a service and an id. Service names hold no slash, so the first one divides them. */
export function keyOf({ service, id }: { service: string; id: string }): string {
  return `${service}/${id}`;
}

export function splitKey(key: string): [service: string, id: string] {
  const slash = key.indexOf('/');
  return [key.slice(0, slash), key.slice(slash + 1)];
}
