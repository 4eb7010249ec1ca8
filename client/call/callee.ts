import type { Cancel, Clock, Random } from '../../core/clock.js';
import type { Instance } from '../../core/instance.js';
import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { Backend } from '../balancing/backend.js';
import { Balancer } from '../balancing/balancer.js';
import { type PingOwner, startPings } from '../balancing/pings.js';
import type { Rule } from '../balancing/rules.js';
import { Breaker, type BreakerOwner, type BreakerState, type Verdict } from '../resilience/breaker.js';
import { Bulkhead } from '../resilience/bulkhead.js';
import { RetryBudget } from '../resilience/retry-budget.js';
import type { Dialer } from '../transport/dialer.js';
import type { Attempt } from './attempt.js';
import type { Reporter } from './reporter.js';
import type { Outcome, RetryReason, ServiceStats } from './reports.js';

interface CalleeOptions {
  readonly service: string;
  readonly origin: string | undefined;
  readonly settings: ServiceSettings;
  readonly dialer: Dialer;
  readonly zone: string | undefined;
  readonly rule: Rule | undefined;
  readonly clock: Clock;
  readonly random: Random;
  readonly reporter: Reporter;
  /** Its last call has ended, and it has no instance to send another to. */
  readonly onUnused: () => void;
}

/** All that calls to one service, or to one fixed origin, have in common. */
export class Callee implements BreakerOwner, PingOwner {
  readonly service: string;
  readonly origin: string | undefined;
  readonly clock: Clock;
  readonly random: Random;
  readonly balancer: Balancer;
  readonly breaker = new Breaker(this);
  readonly bulkhead = new Bulkhead(this);
  readonly budget = new RetryBudget();
  settings: ServiceSettings;
  dialer: Dialer;
  readonly #reporter: Reporter;
  readonly #onUnused: () => void;
  readonly #counts = { retries: 0, hedges: 0, retriesDenied: 0, ejections: 0 };
  #openCalls = 0;
  #listed = false;
  #stopPings: Cancel | undefined;

  constructor(options: CalleeOptions) {
    this.service = options.service;
    this.origin = options.origin;
    this.clock = options.clock;
    this.random = options.random;
    this.settings = options.settings;
    this.dialer = options.dialer;
    this.balancer = new Balancer(options.settings, options);
    this.#reporter = options.reporter;
    this.#onUnused = options.onUnused;
  }

  setInstances(instances: readonly Instance[]): void {
    const { path } = this.settings.ping;
    if (this.balancer.update(instances, this.settings, this.clock.nowMs())) this.breaker.probeNow();
    this.#listed = instances.length > 0;
    if (!this.#listed) this.#endPings();
    else if (path !== undefined) this.#stopPings ??= startPings(this, path, this.clock);
    this.#checkUnused();
  }

  configure(settings: ServiceSettings, dialer: Dialer, instances: readonly Instance[]): void {
    this.settings = settings;
    this.dialer = dialer;
    this.#endPings();
    if (settings.ping.path === undefined) {
      for (const backend of this.balancer.backends) backend.answersPings = true;
    }
    this.setInstances(instances);
    this.bulkhead.admitQueued();
  }

  /** Waits for the calls under way to get their responses, retries included, and then lets go of all. */
  async close(): Promise<void> {
    this.#endPings();
    await this.bulkhead.emptied();
    this.setInstances([]);
  }

  callBegan(): void {
    this.#openCalls++;
  }

  callSettled(outcome: Outcome, durationMs: number, status: number, instance: Instance | undefined): void {
    const { service } = this;
    if (outcome === 'breaker-open' || outcome === 'bulkhead-full') {
      this.#reporter.emit('rejected', { service, reason: outcome });
    }
    this.#reporter.call(service, outcome, durationMs, status, instance);
  }

  callEnded(): void {
    this.#openCalls--;
    this.#checkUnused();
  }

  /** An attempt is about to go to this backend. */
  using({ health }: Backend, nowMs: number): void {
    if (!health.ejected || !health.available(nowMs)) return;
    health.beginProbe(nowMs);
    this.balancer.invalidate();
  }

  /** Learns what an attempt shows about its instance. */
  judge(attempt: Attempt, verdict: Verdict, unreachable: boolean): void {
    const { backend, latencyMs, startedAtMs, settledAtMs } = attempt;
    const { health, latency, instance } = backend;
    if (verdict === 'success') {
      if (latencyMs >= 0) latency.add(latencyMs, settledAtMs);
      if (health.succeeded(startedAtMs, settledAtMs)) this.#readmitted(instance);
      return;
    }
    latency.addLowerBound(latencyMs, settledAtMs);
    if (verdict === 'none') return;
    backend.failures++;
    if (health.failed(this.settings.ejection, unreachable, startedAtMs, settledAtMs)) {
      this.#ejected(instance, Math.round(health.probeAtMs - settledAtMs));
    }
  }

  spendRetry(): boolean {
    if (this.budget.spend(this.settings.retry, this.clock.nowMs())) return true;
    this.#counts.retriesDenied++;
    this.#reporter.emit('rejected', { service: this.service, reason: 'retry-budget' });
    return false;
  }

  retrying(instance: Instance, reason: RetryReason): void {
    this.#counts[reason === 'hedge' ? 'hedges' : 'retries']++;
    this.#reporter.emit('retry', { service: this.service, instance, reason });
  }

  onBreakerChange(state: BreakerState): void {
    this.#reporter.emit('breaker', { service: this.service, state });
  }

  hasHealthyInstance(nowMs: number): boolean {
    const { first, otherZones, all } = this.balancer.select({}, nowMs).circles;
    // Half the threshold, so that instances that all hover about it do not vouch for each other.
    const healthyRate = this.settings.breaker.errorPercent / 100 / 2;
    const isHealthy = ({ health }: Backend): boolean => !health.ejected && health.failureRate < healthyRate;
    return all.length > 1 && (first.some(isHealthy) || otherZones.some(isHealthy));
  }

  onPing(backend: Backend, answered: boolean): void {
    if (backend.answersPings === answered) return;
    backend.answersPings = answered;
    if (answered) this.#readmitted(backend.instance);
    else this.#ejected(backend.instance, this.settings.ping.interval);
  }

  stats(): ServiceStats {
    const { service, origin, settings, bulkhead } = this;
    const instances = this.balancer.backends.map((backend) => {
      const { instance, attempts, failures, inFlight, latencyMs, health, answersPings } = backend;
      return { instance, attempts, failures, inFlight, latencyMs, ejected: health.ejected || !answersPings };
    });
    const { tls: _secret, ...shown } = settings;
    const load = { inFlight: bulkhead.inFlight, queued: bulkhead.queued };
    return {
      service,
      origin,
      settings: shown,
      breaker: this.breaker.state,
      ...load,
      ...this.#counts,
      instances,
    };
  }

  #ejected(instance: Instance, forMs: number): void {
    this.#counts.ejections++;
    this.balancer.invalidate();
    this.#reporter.emit('ejected', { service: this.service, instance, forMs });
  }

  #readmitted(instance: Instance): void {
    this.balancer.invalidate();
    this.#reporter.emit('readmitted', { service: this.service, instance });
  }

  #endPings(): void {
    this.#stopPings?.();
    this.#stopPings = undefined;
  }

  #checkUnused(): void {
    if (!this.#listed && this.#openCalls === 0) this.#onUnused();
  }
}
