import type { Instance } from '../../core/instance.js';
import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { EjectionReason, SetbackReason } from '../balancing/standing.js';
import type { BreakerState } from '../resilience/breaker.js';
import {
  BreakerOpenError,
  BulkheadFullError,
  ConnectionError,
  NoInstanceError,
  TimeoutError,
} from '../transport/errors.js';

/** How a call stood when its response headers arrived, or when it ended without any. For gRPC: with its status. */
export type Outcome =
  | 'success'
  /** A response with one of the service's `failureStatuses`. */
  | 'failure'
  | 'timeout'
  | 'connection-error'
  | 'no-instance'
  | 'breaker-open'
  | 'bulkhead-full'
  /** The caller hung up, or its request could not be sent. */
  | 'cancelled';

export function outcomeOf(error: Error): Outcome {
  if (error instanceof TimeoutError) return 'timeout';
  if (error instanceof ConnectionError) return 'connection-error';
  if (error instanceof NoInstanceError) return 'no-instance';
  if (error instanceof BreakerOpenError) return 'breaker-open';
  return error instanceof BulkheadFullError ? 'bulkhead-full' : 'cancelled';
}

/** What a person would call an error: any 5xx too, whether or not it counts towards the breaker. */
export function countsAsError(outcome: Outcome, status: number): boolean {
  return outcome === 'success' ? status >= 500 : outcome !== 'cancelled';
}

export type RetryReason = 'not-sent' | 'stale-connection' | 'cut-off' | 'timeout' | 'status' | 'hedge';

export interface CallEvents {
  /** `route` is set for a route's own breaker. */
  breaker: [{ service: string; state: BreakerState; route?: string }];
  ejected: [{ service: string; instance: Instance; forMs: number; reason: EjectionReason }];
  readmitted: [{ service: string; instance: Instance }];
  /** The rule has begun to pass an instance over for being slow, or has stopped. */
  shunned: [{ service: string; instance: Instance; shunned: boolean }];
  /** `instance` is the one that failed, or that a hedge is overtaking. */
  retry: [{ service: string; instance: Instance; reason: RetryReason }];
  rejected: [{ service: string; reason: 'breaker-open' | 'bulkhead-full' | 'retry-budget' }];
}

/** Told of every call to a known service, once, as its outcome is decided. `status` is 0 with no response. */
export type CallListener = (
  service: string,
  outcome: Outcome,
  durationMs: number,
  status: number,
  instance: Instance | undefined,
) => void;

export interface InstanceStats {
  readonly instance: Instance;
  readonly attempts: number;
  /** Attempts that got a 5xx, or no complete response. */
  readonly failures: number;
  /** Attempts that got a 4xx. */
  readonly refusals: number;
  readonly inFlight: number;
  /** Out of the rotation, for its results or for a failed ping. */
  readonly ejected: boolean;
  /** Why it is ejected, or `slow` while it is shunned. */
  readonly reason: SetbackReason | undefined;
  /** How often it has been ejected or shunned, by reason. */
  readonly setbacks: Readonly<Partial<Record<SetbackReason, number>>>;
  /** The balancer's moving estimate of the time that its responses take. */
  readonly latencyMs: number;
}

/** Counts only grow, but start again when a service that had lost all its instances comes back. */
export interface ServiceStats {
  readonly service: string;
  /** Set for calls to a fixed origin. One name may have several. */
  readonly origin: string | undefined;
  readonly settings: Omit<ServiceSettings, 'tls' | 'sticky'>;
  readonly retries: number;
  readonly hedges: number;
  /** Retries and hedges that the budget did not allow. */
  readonly retriesDenied: number;
  readonly ejections: number;
  readonly breaker: BreakerState;
  /** The gateway's routes to it that have a breaker of their own. */
  readonly routeBreakers: readonly { readonly route: string; readonly state: BreakerState }[];
  /** Calls that hold a place in the bulkhead. */
  readonly inFlight: number;
  readonly queued: number;
  readonly instances: readonly InstanceStats[];
}
