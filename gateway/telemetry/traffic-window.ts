import type { Outcome, ServiceStats } from '../../client/call/reports.js';
import type { Clock } from '../../core/clock.js';
import { addCall, emptyTally, sumTallies, type Tally } from './tally.js';
import type { InstanceTraffic } from './traffic-document.js';

export const WINDOW_SECONDS = 60;
export const HISTORY_SECONDS = 15 * 60;
/** Older seconds are kept in steps of this many. */
export const STEP_SECONDS = 15;
/** Services followed at once. Others still have their metrics, and get a place when one falls idle. */
export const MAX_FOLLOWED_SERVICES = 500;

/** `second` is Unix time, on which workers agree. */
interface TimedTally extends Tally {
  readonly second: number;
}

export interface ServiceTraffic extends Pick<ServiceStats, 'service' | 'breaker' | 'inFlight'> {
  readonly seconds: readonly TimedTally[];
  /** What came before `seconds`, by the first second of each step. */
  readonly steps: readonly TimedTally[];
  readonly instances: readonly InstanceTraffic[];
}

/** The calls to each service, for the dashboard and Hystrix's stream: a minute by the second, then by steps. */
export class TrafficWindow {
  readonly #clock: Clock;
  /** Oldest first. A second without calls has no entry. */
  readonly #byService = new Map<string, TimedTally[]>();
  /** For the services that are in `#byService`. */
  readonly #steps = new Map<string, TimedTally[]>();
  /** Those that have only steps. */
  readonly #idle = new Set<string>();
  #sweptSecond = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  record(service: string, outcome: Outcome, durationMs: number, status = 0): void {
    const tally = this.#currentTally(service);
    if (tally !== undefined) addCall(tally, outcome, durationMs, status);
  }

  recordFallback(service: string): void {
    // A service that was never called may not exist.
    const tally = this.#byService.has(service) ? this.#currentTally(service) : undefined;
    if (tally !== undefined) tally.counts.fallback++;
  }

  /** Services with calls in the window, then idle ones while there is room. A name may come more than once. */
  report(stats: readonly ServiceStats[]): ServiceTraffic[] {
    this.#sweep(secondOf(this.#clock));
    const called = Array.from(this.#byService, ([service, seconds]): ServiceTraffic => {
      return {
        service,
        breaker: 'closed',
        inFlight: 0,
        seconds,
        steps: this.#steps.get(service) ?? [],
        instances: [],
      };
    });
    let room = MAX_FOLLOWED_SERVICES - called.length;
    const shown = stats.filter(({ service }) => this.#byService.has(service) || room-- > 0);
    return [...called, ...shown.map(presentState)];
  }

  #currentTally(service: string): Tally | undefined {
    const second = secondOf(this.#clock);
    if (second !== this.#sweptSecond) this.#sweep(second);
    const seconds = this.#byService.get(service);
    const latest = seconds?.at(-1);
    if (latest?.second === second) return latest;
    if (seconds === undefined && !this.#makeRoom()) return undefined;
    const { counts, latencies, statuses } = emptyTally();
    const tally = { second, counts, latencies, statuses };
    if (seconds === undefined) this.#byService.set(service, [tally]);
    else seconds.push(tally);
    this.#idle.delete(service);
    return tally;
  }

  /** A service with calls now goes before the history of one that has fallen idle. */
  #makeRoom(): boolean {
    if (this.#byService.size < MAX_FOLLOWED_SERVICES) return true;
    const [idle] = this.#idle;
    if (idle !== undefined) this.#forget(idle);
    return idle !== undefined;
  }

  #forget(service: string): void {
    for (const kept of [this.#byService, this.#steps, this.#idle]) kept.delete(service);
  }

  #sweep(now: number): void {
    this.#sweptSecond = now;
    this.#idle.clear();
    for (const [service, seconds] of this.#byService) {
      const steps = this.#steps.get(service) ?? [];
      this.#steps.set(service, steps);
      for (let old = seconds[0]; old !== undefined && old.second < now - WINDOW_SECONDS; old = seconds[0]) {
        const second = old.second - (old.second % STEP_SECONDS);
        const begun = steps.at(-1)?.second === second ? steps.splice(-1) : [];
        steps.push({ second, ...sumTallies([...begun, ...seconds.splice(0, 1)]) });
      }
      while ((steps[0]?.second ?? now) < now - HISTORY_SECONDS) steps.shift();
      // The wall clock may have been set back.
      for (const kept of [seconds, steps]) while ((kept.at(-1)?.second ?? now) > now) kept.pop();
      if (seconds.length + steps.length === 0) this.#forget(service);
      else if (seconds.length === 0) this.#idle.add(service);
    }
  }
}

export function secondOf(clock: Clock): number {
  return Math.floor(clock.wallMs() / 1000);
}

function presentState({ service, breaker, inFlight, instances }: ServiceStats): ServiceTraffic {
  return {
    service,
    breaker,
    inFlight,
    seconds: [],
    steps: [],
    instances: instances.map(({ instance: { id, zone }, attempts, failures, latencyMs, ejected }) => ({
      failures,
      latencyMs,
      id,
      zone,
      attempts,
      ejected,
    })),
  };
}
