import type { Clock } from '../../core/clock.js';
import type { CallsDocument } from '../../core/insight.js';
import { type LeaseDocument, type ServiceDocument, toInstanceDocument } from '../../core/protocol.js';
import { withoutQuery } from '../../core/text.js';
import { type Lease, reasonOf } from '../table/lease.js';
import type { Registry, Service } from '../table/registry.js';

/** Heartbeats are not changes, so `renewedAt` in a listing is refreshed by age. */
const TIMESTAMP_LAG_MS = 1_000;

export function toLeaseDocument(lease: Lease): LeaseDocument {
  const { instance, ownStatus, override, durationMs, renewalIntervalMs, registeredAt, renewedAt } = lease;
  const { check, declared } = lease;
  const timing = { durationMs, renewalIntervalMs, registeredAt, renewedAt };
  return Object.assign(toInstanceDocument(instance), {
    ownStatus,
    override,
    keepMs: lease.keepMs,
    since: lease.since,
    reason: reasonOf(lease),
    check: check?.http === undefined ? check : { ...check, http: withoutQuery(check.http) },
    declared,
    lease: timing,
  });
}

/** Builds listings from one piece of JSON per service, so that a change costs only its own service. */
export class Listings {
  readonly #registry: Registry;
  readonly #clock: Clock;
  readonly #pieces = new WeakMap<Service, { version: number; madeAtMs: number; json: string }>();

  constructor(registry: Registry, clock: Clock) {
    this.#registry = registry;
    this.#clock = clock;
  }

  /** A `ServicesDocument`, in order of name. */
  all(): string {
    const services = [...this.#registry.services.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
    const pieces = services.map((service) => this.#piece(service));
    return `{"position":"${this.#registry.log.position()}","services":[${pieces.join(',')}]}`;
  }

  /** A `ServiceDocument`. */
  withCallers(service: Service, callers: readonly CallsDocument[]): string {
    return `${this.#piece(service).slice(0, -1)},"callers":${JSON.stringify(callers)}}`;
  }

  #piece(service: Service): string {
    const { name, version, leases } = service;
    const nowMs = this.#clock.nowMs();
    const piece = this.#pieces.get(service);
    if (piece?.version === version && nowMs - piece.madeAtMs < TIMESTAMP_LAG_MS) return piece.json;
    const document: ServiceDocument = { name, instances: Array.from(leases.values(), toLeaseDocument) };
    const json = JSON.stringify(document);
    this.#pieces.set(service, { version, madeAtMs: nowMs, json });
    return json;
  }
}
