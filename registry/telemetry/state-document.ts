// What the registry's page is sent each second, beside the watch stream. The browser code imports this file.
import type { CallsDocument, EventDocument, ProblemsDocument } from '../../core/insight.js';
import type { Status } from '../../core/instance.js';
import type { StatusDocument } from '../../core/protocol.js';

/** The most instances whose leases one request may ask for, and so the most rows that the page shows. */
export const MAX_ROWS = 1000;

/** What the watch stream does not tell of an instance. */
export interface LeaseState {
  readonly ageMs: number;
  readonly durationMs: number;
  readonly renewalIntervalMs: number;
  readonly override: Status | null;
  readonly statusAgeMs: number;
  readonly reason: string;
  /** How it is probed, such as `GET /ready`, if it has a check. */
  readonly check: { readonly name: string; readonly intervalMs: number } | null;
  readonly declared: boolean;
}

export interface MapDocument {
  /** The service whose neighbours are shown. Null if the map is whole. */
  readonly centre: string | null;
  readonly calls: readonly CallsDocument[];
  /** The neighbours that were left out. */
  readonly omitted: number;
}

export interface StateDocument extends ProblemsDocument {
  readonly status: StatusDocument;
  readonly mayAdminister: boolean;
  /** Newest first. Of the service or instance that was asked for, if one was. */
  readonly events: readonly EventDocument[];
  /** One for each `service/id` in the request; null for an instance that is gone. */
  readonly leases: readonly (LeaseState | null)[];
  readonly map: MapDocument;
  /** The calls to and from the service that was asked for, the worst first. */
  readonly calls: readonly CallsDocument[];
  /** The dashboard of that service, or else of a gateway. */
  readonly otherPage: { readonly service: string; readonly url: string } | null;
}
