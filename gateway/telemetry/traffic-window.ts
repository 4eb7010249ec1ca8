import type { Outcome, ServiceStats } from '../../client/call/reports.js';
import type { Clock } from '../../core/clock.js';
import { addCall, emptyTally, type Tally } from './tally.js';

export const WINDOW_SECONDS = 60;
/** Services followed at once. Others still have their metrics, and get a place when one falls idle. */
export const MAX_FOLLOWED_SERVICES = 500;

/** `second` is Unix time, on which workers agree. */
interface TimedTally extends Tally {
  readonly second: number;
}

export interface InstanceTraffic {
  readonly id: string;
  readonly zone: string | null;
  readonly attempts: number;
  readonly ejected: boolean;
}

export interface ServiceTraffic extends Pick<ServiceStats, 'service' | 'breaker' | 'inFlight'> {
  readonly seconds: readonly TimedTally[];
  readonly instances: readonly InstanceTraffic[];
}

/** The last minute of calls to each service, second by second, for the dashboard and Hystrix's stream. */
export class TrafficWindow {
  readonly #clock: Clock;
  /** Oldest first. A second without calls has no entry. */
  readonly #byService = new Map<string, TimedTally[]>();
  #sweptSecond = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  record(service: string, outcome: Outcome, durationMs: number): void {
    const tally = this.#currentTally(service);
    if (tally !== undefined) addCall(tally, outcome, durationMs);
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
      return { service, breaker: 'closed', inFlight: 0, seconds, instances: [] };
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
    if (seconds === undefined && this.#byService.size >= MAX_FOLLOWED_SERVICES) return undefined;
    const { counts, latencies } = emptyTally();
    const tally = { second, counts, latencies };
    if (seconds === undefined) this.#byService.set(service, [tally]);
    else seconds.push(tally);
    return tally;
  }

  #sweep(now: number): void {
    this.#sweptSecond = now;
    for (const [service, seconds] of this.#byService) {
      while ((seconds[0]?.second ?? now) < now - WINDOW_SECONDS) seconds.shift();
      // The wall clock may have been set back.
      while ((seconds.at(-1)?.second ?? now) > now) seconds.pop();
      if (seconds.length === 0) this.#byService.delete(service);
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
    instances: instances.map(({ instance: { id, zone }, attempts, ejected }) => ({
      id,
      zone,
      attempts,
      ejected,
    })),
  };
}
