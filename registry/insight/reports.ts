import type { Clock } from '../../core/clock.js';
import {
  BREAKERS_WORST_FIRST,
  type CallerReport,
  type CallsDocument,
  type InstanceSighting,
  REPORT_INTERVAL_MS,
  type Sighting,
  worstInstances,
} from '../../core/insight.js';

/** One report may be lost. After two, the process is taken to be gone. */
const REPORT_LIFE_MS = 2.5 * REPORT_INTERVAL_MS;
/** Processes, services and instances over all reports: 10,000 callers of 20 services, in some 40 MB. */
export const MOST_ENTRIES = 250_000;
/** So that one service's account cannot use up the room of all. */
const MOST_ENTRIES_PER_CALLER = MOST_ENTRIES / 4;
/** A lone error is no news, and neither is one in a hundred. */
const FEWEST_ERRORS = 2;
const FAILING_SHARE = 0.05;

interface Held {
  readonly caller: string;
  readonly report: CallerReport;
  readonly entries: number;
  readonly endsAtMs: number;
}

/** The latest report of each calling process. */
export class Reports {
  readonly #clock: Clock;
  /** The oldest first. */
  readonly #held = new Map<string, Held>();
  readonly #entriesByCaller = new Map<string, number>();
  #entries = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** False if there is no room for it. */
  add(caller: string, report: CallerReport): boolean {
    const key = `${caller}/${report.process}`;
    const entries = report.services.reduce((sum, { instances }) => sum + 1 + instances.length, 1);
    this.#drop(key);
    this.#dropOld();
    const own = (this.#entriesByCaller.get(caller) ?? 0) + entries;
    if (own > MOST_ENTRIES_PER_CALLER || this.#entries + entries > MOST_ENTRIES) return false;
    this.#held.set(key, { caller, report, entries, endsAtMs: this.#clock.nowMs() + REPORT_LIFE_MS });
    this.#entriesByCaller.set(caller, own);
    this.#entries += entries;
    return true;
  }

  /** One for each caller and service that it calls. */
  calls(): CallsDocument[] {
    this.#dropOld();
    const byCaller = new Map<string, Map<string, Sum>>();
    for (const { caller, report } of this.#held.values()) {
      const sums = byCaller.get(caller) ?? new Map<string, Sum>();
      byCaller.set(caller, sums);
      for (const sighting of report.services) {
        const sum = sums.get(sighting.service) ?? new Sum();
        sums.set(sighting.service, sum.add(sighting, report.periodMs));
      }
    }
    return [...byCaller].flatMap(([caller, sums]) =>
      Array.from(sums, ([service, sum]) => sum.document(caller, service)),
    );
  }

  /** The dashboard of a process of this caller, or with none named, of any. The same while that process lives. */
  pageOf(name: string | undefined): { service: string; url: string } | undefined {
    let first: { service: string; url: string } | undefined;
    for (const { caller, report } of this.#held.values()) {
      if (report.page === undefined || caller !== (name ?? caller)) continue;
      if (first === undefined || report.page < first.url) first = { service: caller, url: report.page };
    }
    return first;
  }

  #dropOld(): void {
    const nowMs = this.#clock.nowMs();
    for (const [key, { endsAtMs }] of this.#held) {
      if (endsAtMs > nowMs) break;
      this.#drop(key);
    }
  }

  #drop(key: string): void {
    const held = this.#held.get(key);
    if (held === undefined) return;
    const left = (this.#entriesByCaller.get(held.caller) ?? 0) - held.entries;
    if (left > 0) this.#entriesByCaller.set(held.caller, left);
    else this.#entriesByCaller.delete(held.caller);
    this.#entries -= held.entries;
    this.#held.delete(key);
  }
}

function failsOften({ calls, errors }: Pick<Sighting, 'calls' | 'errors'>): boolean {
  return errors >= FEWEST_ERRORS && errors >= calls * FAILING_SHARE;
}

/** What the processes of one caller saw of one service. */
class Sum {
  #processes = 0;
  #endedFailing = false;
  #calls = 0;
  #errors = 0;
  #perSecond = 0;
  #totalMs = 0;
  #slowestMs = 0;
  #breakerRank = BREAKERS_WORST_FIRST.length - 1;
  readonly #instances: InstanceSighting[] = [];

  add(
    { calls, errors, meanMs, slowestMs, breaker, endedFailing, instances }: Sighting,
    periodMs: number,
  ): this {
    this.#processes++;
    this.#endedFailing ||= endedFailing;
    this.#calls += calls;
    this.#errors += errors;
    this.#perSecond += (calls * 1000) / periodMs;
    this.#totalMs += meanMs * calls;
    this.#slowestMs = Math.max(this.#slowestMs, slowestMs);
    this.#breakerRank = Math.min(this.#breakerRank, BREAKERS_WORST_FIRST.indexOf(breaker));
    if (instances.length > 0) this.#instances.push(...instances);
    return this;
  }

  document(caller: string, service: string): CallsDocument {
    const instances = this.#instances.length === 0 ? [] : worstInstances(this.#instances);
    return {
      caller,
      service,
      processes: this.#processes,
      calls: this.#calls,
      errors: this.#errors,
      callsPerSecond: this.#perSecond,
      meanMs: this.#calls === 0 ? 0 : this.#totalMs / this.#calls,
      slowestMs: this.#slowestMs,
      breaker: BREAKERS_WORST_FIRST[this.#breakerRank] ?? 'closed',
      endedFailing: this.#endedFailing,
      failing: failsOften({ calls: this.#calls, errors: this.#errors }),
      failingInstances: instances.filter((each) => each.ejected || failsOften(each)).map(({ id }) => id),
      instances,
    };
  }
}
