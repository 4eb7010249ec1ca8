import {
  INTERVALS_PER_REPORT,
  type InstanceSighting,
  LONGEST_REPORTED_NAME,
  MOST_REPORTED_SERVICES,
  REPORT_INTERVAL_MS,
  type Sighting,
  worseBreaker,
  worstInstances,
} from '../../core/insight.js';
import { mergeBy } from '../../core/merge.js';
import { countsAsError, type Outcome, type ServiceStats } from '../call/reports.js';

/** A service stays in reports for ten minutes after its last call, so that a rare caller is on the map. */
const IDLE_INTERVALS = 600_000 / REPORT_INTERVAL_MS;
/** Services counted at once. Another gets a place when one has lost its instances and fallen idle. */
const MOST_COUNTED_SERVICES = 5_000;

class Counts {
  calls = 0;
  errors = 0;
  totalMs = 0;
  slowestMs = 0;
  instances: InstanceSighting[] = [];
}

interface Counted {
  current: Counts;
  /** The latest intervals, oldest first. */
  readonly past: Counts[];
  idleIntervals: number;
  errorsInARow: number;
  /** Each instance's totals when the last interval ended. */
  totals: Map<string, { attempts: number; failures: number }>;
}

/** Counts this process's calls by service, interval by interval. */
export class Sightings {
  readonly #byService = new Map<string, Counted>();

  record(service: string, outcome: Outcome, durationMs: number, status: number): void {
    const counted = this.#byService.get(service) ?? this.#add(service);
    if (counted === undefined) return;
    const counts = counted.current;
    counts.calls++;
    counts.totalMs += durationMs;
    if (durationMs > counts.slowestMs) counts.slowestMs = durationMs;
    const failed = countsAsError(outcome, status);
    if (failed) counts.errors++;
    counted.errorsInARow = failed ? counted.errorsInARow + 1 : 0;
  }

  /** Lists a service that could not be found, with no calls. Only the registry knows whether it has gone. */
  recordMiss(service: string): void {
    const hasRoom = this.#byService.size < MOST_REPORTED_SERVICES;
    const counted = this.#byService.get(service) ?? (hasRoom ? this.#add(service) : undefined);
    if (counted !== undefined) counted.idleIntervals = 0;
  }

  /** Ends an interval, and gives what the last few have shown. */
  turn(stats: readonly ServiceStats[]): Sighting[] {
    // One name may stand for several origins.
    const states = new Map(
      mergeBy(stats, ({ service }) => service, mergeOrigins).map((each) => [each.service, each]),
    );
    const sightings: Sighting[] = [];
    for (const [service, counted] of this.#byService) {
      const state = states.get(service);
      endInterval(counted, state?.instances ?? []);
      if (counted.idleIntervals <= IDLE_INTERVALS) sightings.push(sightingOf(service, counted, state));
      // While its instances have totals, those must be kept too, or they would all count as new.
      else if (state === undefined) this.#byService.delete(service);
    }
    return sightings
      .sort((a, b) => b.errors - a.errors || b.calls - a.calls)
      .slice(0, MOST_REPORTED_SERVICES);
  }

  #add(service: string): Counted | undefined {
    if (this.#byService.size >= MOST_COUNTED_SERVICES || service.length > LONGEST_REPORTED_NAME)
      return undefined;
    const counted = { current: new Counts(), past: [], idleIntervals: 0, errorsInARow: 0, totals: new Map() };
    this.#byService.set(service, counted);
    return counted;
  }
}

function mergeOrigins(a: ServiceStats, b: ServiceStats): ServiceStats {
  const breaker = worseBreaker(a.breaker, b.breaker);
  return { ...a, breaker, instances: [...a.instances, ...b.instances] };
}

function endInterval(counted: Counted, instances: ServiceStats['instances']): void {
  const { current, past, totals } = counted;
  counted.totals = new Map();
  for (const { instance, attempts, failures } of instances) {
    const known = totals.get(instance.id);
    // Totals start again when an instance comes back.
    const before = known !== undefined && known.attempts <= attempts ? known : { attempts: 0, failures: 0 };
    const calls = attempts - before.attempts;
    const errors = Math.max(0, failures - before.failures);
    counted.totals.set(instance.id, { attempts, failures });
    if (calls + errors > 0) current.instances.push({ id: instance.id, calls, errors, ejected: false });
  }
  counted.idleIntervals = current.calls > 0 ? 0 : counted.idleIntervals + 1;
  counted.current = new Counts();
  if (past.push(current) > INTERVALS_PER_REPORT) past.shift();
}

function sightingOf(
  service: string,
  { past, errorsInARow }: Counted,
  state: ServiceStats | undefined,
): Sighting {
  const total = (key: 'calls' | 'errors' | 'totalMs'): number =>
    past.reduce((sum, each) => sum + each[key], 0);
  const calls = total('calls');
  // Only calls readmit an instance or close a breaker, so without any these say nothing of the present.
  const present = calls > 0 ? state : undefined;
  const ejected = (present?.instances ?? [])
    .filter((each) => each.ejected)
    .map(({ instance }) => ({ id: instance.id, calls: 0, errors: 0, ejected: true }));
  return {
    service,
    calls,
    errors: total('errors'),
    meanMs: calls === 0 ? 0 : tenths(total('totalMs') / calls),
    slowestMs: tenths(Math.max(...past.map(({ slowestMs }) => slowestMs))),
    breaker: present?.breaker ?? 'closed',
    endedFailing: errorsInARow >= 2,
    instances: worstInstances([...past.flatMap(({ instances }) => instances), ...ejected]),
  };
}

const tenths = (ms: number): number => Math.round(ms * 10) / 10;
