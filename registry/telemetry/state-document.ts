// What the registry's page is sent each second, beside the watch stream. The browser code imports this file.
import type { Status } from '../../core/instance.js';
import type { StatusDocument } from '../../core/protocol.js';

/** The most instances whose leases one request may ask for, and so the most rows that the page shows. */
export const MAX_ROWS = 1000;

/** Heartbeats are not changes, so the watch stream does not tell of them. */
export interface LeaseState {
  readonly ageMs: number;
  readonly durationMs: number;
  readonly renewalIntervalMs: number;
  readonly override: Status | null;
}

export interface RegistryEvent {
  /** Its position in the change log. */
  readonly position: string;
  readonly ageMs: number;
  readonly service: string;
  readonly id: string;
  /** Such as `registered` or `was drained`. */
  readonly what: string;
  readonly tone: 'good' | 'warn' | 'bad' | 'plain';
}

export interface StateDocument {
  readonly status: StatusDocument;
  readonly mayAdminister: boolean;
  /** Newest first. */
  readonly events: readonly RegistryEvent[];
  /** One for each `service/id` in the request; null for an instance that is gone. */
  readonly leases: readonly (LeaseState | null)[];
}
