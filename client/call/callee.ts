import { LRUCache } from 'lru-cache';
import { Chain } from '../../core/chain.js';
import type { Cancel, Clock, Random } from '../../core/clock.js';
import type { Instance } from '../../core/instance.js';
import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { Backend } from '../balancing/backend.js';
import { Balancer } from '../balancing/balancer.js';
import { Judge, type JudgeOwner } from '../balancing/judge.js';
import { type PingOwner, startPings } from '../balancing/pings.js';
import type { Rule } from '../balancing/rules.js';
import type { EjectionReason, SetbackReason } from '../balancing/standing.js';
import type { AttemptResult } from '../balancing/track-record.js';
import type { BreakerState } from '../resilience/breaker.js';
import { Bulkhead } from '../resilience/bulkhead.js';
import { RetryBudget } from '../resilience/retry-budget.js';
import { signsConnectionIn, tieOf } from '../transport/connection-ties.js';
import type { Dialer } from '../transport/dialer.js';
import type { CallRequest } from '../transport/request.js';
import type { Attempt } from './attempt.js';
import { isOwnShortage } from './blame.js';
import { Circuit } from './circuit.js';
import { GrpcMethods } from './grpc-methods.js';
import type { Reporter } from './reporter.js';
import type { Outcome, RetryReason, ServiceStats } from './reports.js';

/** Routes to one service whose own breakers are kept. Beyond that, the least recently used start afresh. */
const MOST_ROUTE_BREAKERS = 1024;

/** A good response whose body is still coming. */
export interface OpenBody {
  /** Counts it as a success if it has lasted long enough, and says whether it did. */
  ripen(nowMs: number): boolean;
}

interface CalleeOptions {
  readonly service: string;
  readonly origin: string | undefined;
  readonly settings: ServiceSettings;
  readonly dialer: Dialer;
  readonly zone: string | undefined;
  readonly rule: () => Rule | undefined;
  readonly clock: Clock;
  readonly random: Random;
  readonly reporter: Reporter;
  /** Its last call has ended, and it has no instance to send another to. */
  readonly onUnused: () => void;
  /** One of a name's addresses could not be reached. */
  readonly onAddressLost: (host: string) => void;
}

/** All that calls to one service, or to one fixed origin, have in common. */
export class Callee implements JudgeOwner, PingOwner {
  readonly service: string;
  readonly origin: string | undefined;
  readonly clock: Clock;
  readonly random: Random;
  readonly balancer: Balancer;
  readonly circuit = new Circuit(this);
  readonly bulkhead = new Bulkhead(this);
  readonly budget = new RetryBudget();
  readonly grpcMethods = new GrpcMethods();
  /** The oldest first. */
  readonly openBodies = new Chain<OpenBody>();
  uploads = 0;
  settings: ServiceSettings;
  dialer: Dialer;
  readonly #judge = new Judge(this);
  readonly #reporter: Reporter;
  readonly #rule: () => Rule | undefined;
  readonly #onUnused: () => void;
  readonly #onAddressLost: (host: string) => void;
  readonly #counts = { retries: 0, hedges: 0, retriesDenied: 0, ejections: 0 };
  readonly #reaches = new Map<Backend, Cancel>();
  #routeCircuits: LRUCache<string, Circuit> | undefined;
  /** Where each caller that has signed a connection in did so. */
  #tiedTo: WeakMap<object, Backend> | undefined;
  #openCalls = 0;
  #unsettledCalls = 0;
  #onSettled: (() => void)[] = [];
  #listed = false;
  #stopPings: Cancel | undefined;

  constructor(options: CalleeOptions) {
    this.service = options.service;
    this.origin = options.origin;
    this.clock = options.clock;
    this.random = options.random;
    this.settings = options.settings;
    this.dialer = options.dialer;
    this.balancer = new Balancer(options.settings, {
      ...options,
      onShunChange: (backend) => this.#onShunChange(backend),
      onReachDue: (backend) => this.#reach(backend),
    });
    this.#reporter = options.reporter;
    this.#rule = options.rule;
    this.#onUnused = options.onUnused;
    this.#onAddressLost = options.onAddressLost;
  }

  get hasCustomRule(): boolean {
    return this.#rule() !== undefined;
  }

  setInstances(instances: readonly Instance[]): void {
    const { path } = this.settings.ping;
    if (this.balancer.update(instances, this.settings, this.clock.nowMs())) {
      for (const { breaker } of this.#circuits()) breaker.probeNow();
    }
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
    if (this.#unsettledCalls > 0) await new Promise<void>((resolve) => this.#onSettled.push(resolve));
    this.setInstances([]);
    for (const cancel of this.#reaches.values()) cancel();
  }

  callBegan(nowMs: number): void {
    this.#openCalls++;
    this.#unsettledCalls++;
    // Only a new call needs to know how the streams are doing, so they need no timer.
    if (this.openBodies.size > 0) for (const body of this.openBodies) if (!body.ripen(nowMs)) break;
  }

  circuitFor({ ownBreaker }: CallRequest): Circuit {
    if (ownBreaker === undefined) return this.circuit;
    this.#routeCircuits ??= new LRUCache({ max: MOST_ROUTE_BREAKERS });
    const known = this.#routeCircuits.get(ownBreaker.route);
    const circuit = known ?? new Circuit(this, ownBreaker.route);
    if (known === undefined) this.#routeCircuits.set(ownBreaker.route, circuit);
    circuit.changes = ownBreaker.changes;
    return circuit;
  }

  /** The instance for a call's first attempt. */
  pick(request: CallRequest, isProbe: boolean, nowMs: number): Backend | undefined {
    const selection = this.balancer.select(request, nowMs);
    if (isProbe) return selection.pickForProbe(request, nowMs);
    const tie = this.#tiedTo && tieOf(request);
    const tied = tie && this.#tiedTo?.get(tie);
    const holds =
      tie && tied?.pool.holds(tie) && !tied.standing.ejected && selection.circles.all.includes(tied);
    return holds ? tied : selection.pick(request, nowMs);
  }

  callSettled(outcome: Outcome, durationMs: number, status: number, instance: Instance | undefined): void {
    const { service } = this;
    if (outcome === 'breaker-open' || outcome === 'bulkhead-full') {
      this.#reporter.emit('rejected', { service, reason: outcome });
    }
    this.#reporter.call(service, outcome, durationMs, status, instance);
    if (--this.#unsettledCalls === 0 && this.#onSettled.length > 0)
      for (const wake of this.#onSettled.splice(0)) wake();
  }

  callEnded(): void {
    this.#openCalls--;
    this.#checkUnused();
  }

  /** An attempt is about to go to this backend. */
  using(backend: Backend, request: CallRequest, nowMs: number): void {
    const { standing } = backend;
    const tie = signsConnectionIn(request) ? tieOf(request) : undefined;
    if (tie !== undefined) this.#tiedTo = (this.#tiedTo ?? new WeakMap()).set(tie, backend);
    if (!standing.ejected || !standing.available(nowMs)) return;
    standing.beginProbe(nowMs);
    this.balancer.invalidate();
  }

  /** Enters what an attempt shows about its instance. `latencyMs` is negative if it shows nothing of speed. */
  learn(
    { backend, startedAtMs, wasQuiet }: Pick<Attempt, 'backend' | 'startedAtMs' | 'wasQuiet'>,
    result: AttemptResult,
    request: CallRequest,
    latencyMs: number,
    nowMs: number,
  ): void {
    if (!wasQuiet) backend.record.time(result, latencyMs, nowMs);
    if (result === 'unreachable' && backend.instance.addresses) this.#onAddressLost(backend.instance.host);
    this.#judge.learn(backend, result, request, startedAtMs, nowMs);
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

  onBreakerChange(state: BreakerState, from: BreakerState, route: string | undefined): void {
    const event = { service: this.service, state, ...(route !== undefined && { route }) };
    this.#reporter.emit('breaker', event, from === 'closed' || state === 'closed');
  }

  onShortage(cause: Error): void {
    this.#reporter.shortage(this.service, cause, this.clock.nowMs());
  }

  onEjected(backend: Backend, reason: EjectionReason, forMs: number, again: boolean): void {
    this.#counts.ejections++;
    this.#noteSetback(backend, reason);
    if (!again && reason !== 'unreachable') this.balancer.lookForRelief();
    this.balancer.invalidate();
    this.#reporter.emit(
      'ejected',
      { service: this.service, instance: backend.instance, forMs, reason },
      !again,
    );
  }

  onReadmitted({ instance }: Backend): void {
    this.balancer.invalidate();
    this.#reporter.emit('readmitted', { service: this.service, instance }, true);
  }

  onDoubt(): void {
    this.balancer.skipTurn();
  }

  onPing(backend: Backend, answered: boolean): void {
    if (backend.answersPings === answered) return;
    backend.answersPings = answered;
    if (answered) this.onReadmitted(backend);
    else this.onEjected(backend, 'ping', this.settings.ping.interval, false);
  }

  stats(): ServiceStats {
    const { service, origin, settings, bulkhead } = this;
    const instances = this.balancer.backends.map((backend) => {
      const { instance, attempts, failures, refusals, inFlight, latencyMs, setback, setbacks } = backend;
      const ejected = setback !== undefined && setback !== 'slow';
      return {
        instance,
        attempts,
        failures,
        refusals,
        inFlight,
        latencyMs,
        ejected,
        reason: setback,
        setbacks: { ...setbacks },
      };
    });
    const { tls: _key, sticky: _secret, ...shown } = settings;
    const load = { inFlight: bulkhead.inFlight, queued: bulkhead.queued };
    return {
      service,
      origin,
      settings: shown,
      breaker: this.circuit.breaker.state,
      routeBreakers: Array.from(this.#routeCircuits ?? [], ([route, { breaker }]) => ({
        route,
        state: breaker.state,
      })),
      ...load,
      ...this.#counts,
      instances,
    };
  }

  #circuits(): Circuit[] {
    return [this.circuit, ...(this.#routeCircuits?.values() ?? [])];
  }

  /** No call is spent on an address that may swallow it: a bare connection is tried instead. */
  #reach(backend: Backend): void {
    if (this.#reaches.has(backend)) return;
    const cancel = backend.dialerFrom(this.dialer).reach(backend.origin, (error) => {
      this.#reaches.delete(backend);
      if (error !== undefined && isOwnShortage(error, backend)) return;
      this.#judge.learnReach(backend, error === undefined, this.clock.nowMs());
    });
    this.#reaches.set(backend, cancel);
  }

  #onShunChange(backend: Backend): void {
    const { instance, standing } = backend;
    if (standing.shunned) this.#noteSetback(backend, 'slow');
    this.#reporter.emit('shunned', { service: this.service, instance, shunned: standing.shunned }, true);
  }

  #noteSetback({ setbacks }: Backend, reason: SetbackReason): void {
    setbacks[reason] = (setbacks[reason] ?? 0) + 1;
  }

  #endPings(): void {
    this.#stopPings?.();
    this.#stopPings = undefined;
  }

  #checkUnused(): void {
    if (!this.#listed && this.#openCalls === 0) this.#onUnused();
  }
}
