import type { BreakerChanges, ServiceSettings } from '../../core/settings/schema/services.js';
import type { Backend } from '../balancing/backend.js';
import type { Balancer } from '../balancing/balancer.js';
import { nextFailureRate, type TrackRecord } from '../balancing/track-record.js';
import { Breaker, type BreakerOwner, type BreakerState, type Verdict } from '../resilience/breaker.js';

interface CircuitOwner {
  readonly settings: ServiceSettings;
  readonly balancer: Balancer;
  onBreakerChange(state: BreakerState, from: BreakerState, route: string | undefined): void;
}

/** A breaker over a service's instances: the service's own, or that of one route to it. */
export class Circuit implements BreakerOwner {
  readonly breaker = new Breaker(this);
  readonly route: string | undefined;
  /** How a route's settings differ from its service's. */
  changes: BreakerChanges | undefined;
  readonly #owner: CircuitOwner;
  /** For a route: how each instance does on that route alone. */
  readonly #routeRates: WeakMap<TrackRecord, number> | undefined;

  constructor(owner: CircuitOwner, route?: string) {
    this.#owner = owner;
    this.route = route;
    if (route !== undefined) this.#routeRates = new WeakMap();
  }

  get settings(): BreakerOwner['settings'] {
    const { settings } = this.#owner;
    if (this.changes === undefined) return settings;
    return { timeout: settings.timeout, breaker: { ...settings.breaker, ...this.changes } };
  }

  instanceCount(nowMs: number): number {
    return this.#owner.balancer.select({}, nowMs).circles.all.length;
  }

  /** `backend` is the one that answered, or else the last one tried. */
  record(ticket: number, verdict: Verdict, backend: Backend | undefined, nowMs: number): void {
    const before = this.breaker.state;
    const record = verdict === 'none' ? undefined : backend?.record;
    if (record) this.#routeRates?.set(record, nextFailureRate(this.#rateOf(record), verdict === 'failure'));
    this.breaker.record(ticket, verdict, nowMs);
    if (this.breaker.state === before || verdict !== 'success' || record === undefined) return;
    // Having closed the breaker, it must be able to keep it closed while its peers go on failing.
    record.failureRate = 0;
    this.#routeRates?.delete(record);
  }

  onBreakerChange(state: BreakerState, from: BreakerState): void {
    this.#owner.onBreakerChange(state, from, this.route);
  }

  hasHealthyInstance(nowMs: number): boolean {
    const { first, otherZones, all } = this.#owner.balancer.select({}, nowMs).circles;
    // Half the threshold, so that instances that all hover about it do not vouch for each other.
    const healthyRate = this.settings.breaker.errorPercent / 100 / 2;
    const isHealthy = ({ standing, record }: Backend): boolean =>
      !standing.ejected && this.#rateOf(record) < healthyRate;
    return all.length > 1 && (first.some(isHealthy) || otherZones.some(isHealthy));
  }

  #rateOf(record: TrackRecord): number {
    return this.#routeRates === undefined ? record.failureRate : (this.#routeRates.get(record) ?? 0);
  }
}
