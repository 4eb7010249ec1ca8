import type { Clock } from '../../core/clock.js';
import {
  type CallerReport,
  type CallsDocument,
  failsOften,
  type InstanceSighting,
  isFailingInstance,
  REPORT_INTERVAL_MS,
  type Sighting,
  SLOWEST_REPORT_PACE_MS,
  worseBreaker,
  worstInstances,
} from '../../core/insight.js';

/** A request costs far more than its content, so a large fleet is asked for about this many a second. */
const ROUTINE_REPORTS_PER_SECOND = 40;
/** Processes, services and instances over all reports: 10,000 callers of 20 services, in some 40 MB. */
export const MOST_ENTRIES = 250_000;
/** So that one service's account cannot use up the room of all. */
const MOST_ENTRIES_PER_CALLER = MOST_ENTRIES / 4;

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

  /** How long a caller with no news should wait at most. */
  get paceMs(): number {
    const evenMs = (1000 * this.#held.size) / ROUTINE_REPORTS_PER_SECOND;
    return Math.min(Math.max(evenMs, REPORT_INTERVAL_MS), SLOWEST_REPORT_PACE_MS);
  }

  /** False if there is no room for it. */
  add(caller: string, report: CallerReport): boolean {
    const key = `${caller}/${report.process}`;
    const entries = report.services.reduce((sum, { instances }) => sum + 1 + instances.length, 1);
    this.#drop(key);
    this.#dropOld('first');
    const own = (this.#entriesByCaller.get(caller) ?? 0) + entries;
    if (own > MOST_ENTRIES_PER_CALLER || this.#entries + entries > MOST_ENTRIES) return false;
    // One report may be lost. After two, the process is taken to be gone.
    this.#held.set(key, { caller, report, entries, endsAtMs: this.#clock.nowMs() + 2.5 * this.paceMs });
    this.#entriesByCaller.set(caller, own);
    this.#entries += entries;
    return true;
  }

  /** One for each caller and service that it calls. */
  calls(): CallsDocument[] {
    this.#dropOld('all');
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

  /** The pace changes, so an older report may outlast a newer one. */
  #dropOld(which: 'first' | 'all'): void {
    const nowMs = this.#clock.nowMs();
    for (const [key, { endsAtMs }] of this.#held) {
      if (endsAtMs <= nowMs) this.#drop(key);
      else if (which === 'first') break;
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

/** What the processes of one caller saw of one service. */
class Sum {
  #processes = 0;
  #endedFailing = false;
  #calls = 0;
  #errors = 0;
  #perSecond = 0;
  #totalMs = 0;
  #slowestMs = 0;
  #breaker: Sighting['breaker'] = 'closed';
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
    this.#breaker = worseBreaker(this.#breaker, breaker);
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
      breaker: this.#breaker,
      endedFailing: this.#endedFailing,
      failing: failsOften({ calls: this.#calls, errors: this.#errors }),
      failingInstances: instances.filter(isFailingInstance).map(({ id }) => id),
      instances,
    };
  }
}
