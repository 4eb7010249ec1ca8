// The native API's wire format, shared by the registry and its clients. docs/registry.md describes it.
import type { Check } from './check.js';
import type { CallsDocument } from './insight.js';
import { type Instance, isStatus, type Status, vipsOf } from './instance.js';
import { isRecord } from './text.js';

export const DEFAULT_LEASE_MS = 15_000;
/** Two heartbeats in a row can be lost without losing the lease. */
export const RENEWALS_PER_LEASE = 3;
/** How long a drain waits for a watcher that stays silent. */
export const DRAIN_TIMEOUT_MS = 5_000;
/** How long a dropped presence connection may stay away before its instance is a suspect. */
export const PRESENCE_GRACE_MS = 1_000;
/** The registry writes to each watch and presence connection at least this often. */
export const PING_INTERVAL_MS = 5_000;
/** Either end of such a connection gives up on a peer that has been silent for three pings. */
export const SILENCE_LIMIT_MS = 3 * PING_INTERVAL_MS;
/** A watcher that asks for a pulse is sent something this often. */
export const PULSE_INTERVAL_MS = 1_000;
/** It then leaves a silent node with time to reach another before any drain stops waiting. */
export const PULSE_LIMIT_MS = DRAIN_TIMEOUT_MS / 2;

const servicePath = (service: string): string => `/v1/services/${encodeURIComponent(service)}`;
const instancePath = (service: string, id: string): string =>
  `${servicePath(service)}/instances/${encodeURIComponent(id)}`;

/** Each write to an instance that the registry does not hold answers 404. Errors are `ErrorDocument`s. */
export const paths = {
  /** GET: `ServicesDocument`. */
  services: '/v1/services',
  /** GET: `ServiceDocument`, or 404 when it has no instances. */
  service: servicePath,
  /** POST `RegistrationBody`: `LeaseDocument`, with 201 if new and 200 if replaced. */
  instances: (service: string): string => `${servicePath(service)}/instances`,
  /** GET: `LeaseDocument`. PUT: like the POST above. DELETE: 204. */
  instance: instancePath,
  /** POST: 204. With `version` and `status` in the query, 404 also for a record that is not that one. */
  renew: (service: string, id: string): string => `${instancePath(service, id)}/renew`,
  /** PUT `{ status, keep }` sets an override, DELETE lifts it: `LeaseDocument`, or 204 if it had no record. */
  override: (service: string, id: string): string => `${instancePath(service, id)}/status`,
  /** PATCH `{ key: value }`, where null removes a key: `LeaseDocument`. */
  metadata: (service: string, id: string): string => `${instancePath(service, id)}/metadata`,
  /** PUT `{ weight }`: `LeaseDocument`. */
  weight: (service: string, id: string): string => `${instancePath(service, id)}/weight`,
  /**
   * POST: `DrainDocument`, once watchers have acknowledged. An instance that is UP becomes OUT_OF_SERVICE
   * until it registers again. Any other is left as it is, so an operator sets an override, then waits here.
   */
  drain: (service: string, id: string): string => `${instancePath(service, id)}/drain`,
  /**
   * GET: an event stream of comments, held open by the instance. The registry ends it when the instance
   * is removed, when a newer one replaces it and when it stops. Reopen it well within PRESENCE_GRACE_MS.
   */
  presence: (service: string, id: string): string => `${instancePath(service, id)}/presence`,
  /** GET: server-sent `WatchEvents`. */
  watch: ({ services, position, acknowledge, pulse }: WatchQuery = {}): string => {
    const query = new URLSearchParams();
    if (services !== undefined) query.set('services', services.join(','));
    if (position !== undefined) query.set('position', position);
    if (acknowledge) query.set('acknowledge', 'true');
    if (pulse) query.set('pulse', 'true');
    return query.size > 0 ? `/v1/watch?${query}` : '/v1/watch';
  },
  /** POST, no body: 204. Answers a `drain` event when given its ticket, else a `ping`. */
  acknowledge: (watcher: string, ticket?: string): string =>
    `/v1/watchers/${encodeURIComponent(watcher)}/acknowledge${ticket ? `?ticket=${encodeURIComponent(ticket)}` : ''}`,
  /** GET: `StatusDocument`. */
  status: '/v1/status',
  /** POST `CallerReport`: 204. The service is the one that made the calls. */
  reports: (service: string): string => `${servicePath(service)}/reports`,
  /** GET: `{ calls: CallsDocument[] }`. */
  calls: '/v1/calls',
  /** GET: `ProblemsDocument`. */
  problems: '/v1/problems',
  /** GET: `EventsDocument`. */
  events: '/v1/events',
} as const;

/**
 * Limits a renewal, drain, presence or deregistration to the record at this `host:port`, so that a process
 * cannot touch a successor that has taken its id.
 */
export const onlyAt = (path: string, address: string): string =>
  `${path}?address=${encodeURIComponent(address)}`;

/** The answer to such a request while the id is registered at another address. */
export const ID_TAKEN = 409;

export interface RegistrationBody {
  /** Default: `host:port`. */
  readonly id?: string;
  /** Default: the address that the request came from. */
  readonly host?: string;
  readonly port: number;
  readonly secure?: boolean;
  readonly status?: Status;
  /** Why it has that status. */
  readonly reason?: string;
  readonly zone?: string | null;
  readonly weight?: number;
  readonly metadata?: Readonly<Record<string, string>>;
  /** Milliseconds, or text such as `15s`. From 100 ms to a day. */
  readonly lease?: number | string;
  /** How often it means to renew. Default: a third of the lease. */
  readonly renewalInterval?: number | string;
  /** Has the registry probe it, in place of heartbeats: one of `http`, `tcp` and `grpc`. */
  readonly check?: {
    readonly http?: string;
    readonly tcp?: boolean;
    readonly grpc?: string;
    readonly interval?: number | string;
    readonly timeout?: number | string;
    readonly failures?: number;
  };
}

export type InstanceDocument = Omit<Instance, 'eureka'>;

/** An instance with its lease, as reads and writes answer. Times are Unix milliseconds. */
export interface LeaseDocument extends InstanceDocument {
  /** What the instance itself reports. */
  readonly ownStatus: Status;
  readonly override: Status | null;
  /** For how long the override outlives this record, if it was set with `keep`. */
  readonly keepMs?: number;
  /** When its status, or the suspicion on it, last changed. */
  readonly since: number;
  /** Why it has that status. */
  readonly reason: string;
  /** How the registry probes it. A path is shown without its query. */
  readonly check?: Check;
  /** It comes from `registry.services`, and is never evicted. */
  readonly declared?: true;
  readonly lease: {
    readonly durationMs: number;
    readonly renewalIntervalMs: number;
    readonly registeredAt: number;
    /** In a listing this may lag by a second. */
    readonly renewedAt: number;
  };
}

export interface ServiceDocument {
  readonly name: string;
  readonly instances: readonly LeaseDocument[];
  /** Left out of the list of all services. */
  readonly callers?: readonly CallsDocument[];
}

export interface ServicesDocument {
  /** A watch given this position continues exactly where the listing ends. */
  readonly position: string;
  readonly services: readonly ServiceDocument[];
}

export interface DrainDocument {
  /** False if some watcher, or some node of the cluster, was still silent after DRAIN_TIMEOUT_MS. */
  readonly acknowledged: boolean;
}

export interface ErrorDocument {
  readonly status: number;
  readonly error: string;
  readonly message: string;
}

export interface WatchQuery {
  /** Default: all. An empty list watches none. */
  readonly services?: readonly string[];
  /** The last event id of an earlier watch of the same services. `Last-Event-ID` works too. */
  readonly position?: string;
  /** Promises to answer each `ping` and `drain`. Drains then wait for this watcher. */
  readonly acknowledge?: boolean;
  /** Asks for a sign of life every PULSE_INTERVAL_MS, which needs no answer. */
  readonly pulse?: boolean;
}

/**
 * Event names and their JSON data. A stream is `hello`; then any number of `snapshot` pieces, or the missed
 * changes if it resumed; then `synced`; then the rest as they happen. `synced`, `put`, `remove` and `ping`
 * carry a position as their event id. Readers skip events and fields that they do not know.
 */
export interface WatchEvents {
  hello: {
    /** For `paths.acknowledge`; null unless the watcher offered to acknowledge. */
    readonly watcher: string | null;
    /** If false, the pieces up to `synced` replace all that the watcher holds. */
    readonly resumed: boolean;
    readonly epoch: string;
    /** How long the registry has been collecting this list. A young list may still be filling. */
    readonly ageMs: number;
    /** Confirms the pulse that was asked for. An older registry has none. */
    readonly pulse?: true;
  };
  snapshot: { readonly instances: readonly InstanceDocument[] };
  synced: Record<string, never>;
  put: InstanceDocument;
  remove: { readonly service: string; readonly id: string; readonly reason: 'cancelled' | 'evicted' };
  /** Follows the `put` that took the instance out. Acknowledge once nothing more will be sent there. */
  drain: { readonly service: string; readonly id: string; readonly ticket: string };
  ping: Record<string, never>;
  /** In place of a pulse, while this node may be missing what the rest of its cluster hears. */
  isolated: Record<string, never>;
}

export interface SelfPreservationState {
  readonly enabled: boolean;
  /** Whether eviction is paused now. */
  readonly active: boolean;
  readonly reason: string | null;
  readonly endsInMs: number | null;
}

export interface StoreState {
  readonly kind: 'memory' | 'disk' | 'redis';
  /** Why changes are not being saved or shared at present. */
  readonly problem: string | null;
  /** The cluster's nodes, this one included; empty without Redis. Eviction waits for a silent one. */
  readonly nodes: readonly { readonly name: string; readonly self: boolean; readonly silent: boolean }[];
}

export interface ChecksState {
  /** The instances that this node probes. */
  readonly probed: number;
  /** Probes that are due, and held back by the bounds in `registry.checks`. */
  readonly waiting: number;
  /** Why this node does not believe its own probes at present. */
  readonly doubt: string | null;
}

export interface StatusDocument {
  readonly ready: boolean;
  /** What a node that is not ready is waiting for. */
  readonly waitingFor: readonly string[];
  readonly position: string;
  readonly ageMs: number;
  /** The registry's Unix time, against which to read lease timestamps. */
  readonly now: number;
  readonly services: number;
  readonly instances: number;
  readonly watchers: number;
  readonly selfPreservation: SelfPreservationState;
  readonly store: StoreState;
  /** An older registry has none. */
  readonly checks?: ChecksState | undefined;
}

export function toInstanceDocument(instance: Instance): InstanceDocument {
  const { id, service, host, port, secure, status, suspect, zone, weight, metadata } = instance;
  const document = { id, service, host, port, secure, status, suspect, zone, weight, metadata };
  if (instance.eureka === undefined && instance.vips === undefined) return document;
  const vips = vipsOf(instance);
  return [...vips.plain, ...vips.secure].every((vip) => vip === service) ? document : { ...document, vips };
}

const isNames = (value: unknown): boolean =>
  Array.isArray(value) && value.every((name) => typeof name === 'string');

export function isInstanceDocument(value: unknown): value is InstanceDocument {
  return (
    isRecord(value) &&
    typeof value.id === 'string' &&
    typeof value.service === 'string' &&
    typeof value.host === 'string' &&
    typeof value.port === 'number' &&
    typeof value.secure === 'boolean' &&
    isStatus(value.status) &&
    typeof value.suspect === 'boolean' &&
    (value.zone === null || typeof value.zone === 'string') &&
    typeof value.weight === 'number' &&
    (value.vips === undefined ||
      (isRecord(value.vips) && isNames(value.vips.plain) && isNames(value.vips.secure))) &&
    isRecord(value.metadata) &&
    Object.values(value.metadata).every((item) => typeof item === 'string')
  );
}
