import type { ServiceSettings } from '../../core/settings/schema/services.js';
import { RollingWindow } from './rolling-window.js';

export type BreakerState = 'closed' | 'open' | 'half-open';

/** What a call says about the health of what it called. A cancelled call says nothing. */
export type Verdict = 'success' | 'failure' | 'none';

/** The ticket of a call that may not go. */
export const REFUSED = -1;

export interface BreakerOwner {
  readonly settings: Pick<ServiceSettings, 'breaker' | 'timeout'>;
  /** How many instances stand behind it. Each gets as many probes as a lone one would. */
  instanceCount(nowMs: number): number;
  onBreakerChange(state: BreakerState, from: BreakerState): void;
  /** Asked when the thresholds are crossed. True keeps the breaker closed. */
  hasHealthyInstance(nowMs: number): boolean;
}

/**
 * A circuit breaker without timers. Each admitted call holds a ticket that is good until the next change
 * of state, so a call that finishes late can neither close the breaker nor disturb its recovery.
 */
export class Breaker {
  readonly #owner: BreakerOwner;
  #state: BreakerState = 'closed';
  #ticket = 0;
  /** Tickets from this one on are probes of the present outage. */
  #firstProbe = 0;
  #nextProbeAtMs = 0;
  #window: RollingWindow | undefined;

  constructor(owner: BreakerOwner) {
    this.#owner = owner;
  }

  get state(): BreakerState {
    const { enabled, force } = this.#owner.settings.breaker;
    if (!enabled) return 'closed';
    return force === 'none' ? this.#state : force;
  }

  /** Gives the ticket to hand to `record`, or REFUSED. */
  admit(nowMs: number): number {
    if (this.state === 'closed') return this.#ticket;
    const { breaker, timeout } = this.#owner.settings;
    if (breaker.force === 'open' || nowMs < this.#nextProbeAtMs) return REFUSED;
    // A probe that outlasts the timeout, as a slow upload can, gives way to the next.
    this.#nextProbeAtMs = nowMs + Math.max(breaker.openFor, timeout) / this.#instances(nowMs);
    this.#enter('half-open');
    return this.#ticket;
  }

  record(ticket: number, verdict: Verdict, nowMs: number): void {
    const { enabled, force } = this.#owner.settings.breaker;
    if (!enabled || force !== 'none') return;
    if (this.#state !== 'closed') this.#endProbe(ticket, verdict, nowMs);
    else if (ticket === this.#ticket && verdict !== 'none') this.#count(verdict === 'failure', nowMs);
  }

  /** Ends the wait for the next probe, for when what failed has been replaced. */
  probeNow(): void {
    this.#nextProbeAtMs = Number.NEGATIVE_INFINITY;
  }

  #instances(nowMs: number): number {
    return Math.max(this.#owner.instanceCount(nowMs), 1);
  }

  /** Probes may overlap. Any that succeeds closes the breaker, and only the latest decides the next wait. */
  #endProbe(ticket: number, verdict: Verdict, nowMs: number): void {
    if (verdict === 'success' && ticket >= this.#firstProbe) this.#enter('closed');
    if (ticket !== this.#ticket) return;
    if (verdict === 'failure') this.#enter('open');
    // Unless an instance has arrived meanwhile.
    if (this.#nextProbeAtMs === Number.NEGATIVE_INFINITY) return;
    const waitMs = verdict === 'failure' ? this.#owner.settings.breaker.openFor / this.#instances(nowMs) : 0;
    this.#nextProbeAtMs = nowMs + waitMs;
  }

  #count(failed: boolean, nowMs: number): void {
    const { window: lengthMs, minCalls, errorPercent } = this.#owner.settings.breaker;
    if (this.#window?.lengthMs !== lengthMs) this.#window = new RollingWindow(lengthMs);
    this.#window.add(failed, nowMs);
    const { calls, failures } = this.#window;
    const crossed = failed && calls >= minCalls && failures * 100 >= calls * errorPercent;
    if (crossed && !this.#owner.hasHealthyInstance(nowMs)) this.#open(nowMs);
  }

  #open(nowMs: number): void {
    this.#nextProbeAtMs = nowMs + this.#owner.settings.breaker.openFor;
    this.#window = undefined;
    this.#enter('open');
    this.#firstProbe = this.#ticket;
  }

  #enter(state: BreakerState): void {
    this.#ticket++;
    const from = this.#state;
    this.#state = state;
    if (state !== from) this.#owner.onBreakerChange(state, from);
  }
}
