import { type Cancel, every } from '../../core/clock.js';
import {
  type CallerReport,
  type CallsDocument,
  type Problem,
  REPORT_INTERVAL_MS,
} from '../../core/insight.js';
import type { RegistryContext } from '../http/context.js';
import { isRemoval, type LeaseChange } from '../table/change-log.js';
import type { Cluster } from '../table/cluster.js';
import { type Lease, reasonOf } from '../table/lease.js';
import { describeChange, type Telling } from './describe-change.js';
import { diagnose, type Outage } from './diagnosis.js';
import { Emptied } from './emptied.js';
import { Events } from './events.js';
import { RecentFailures } from './recent-failures.js';
import { reportBody } from './report-body.js';
import { Reports } from './reports.js';

/** However often pages and scrapers ask, a large fleet's reports are added up no more often than this. */
const SUM_LIFE_MS = 2_000;
/** Up to this many pairs of caller and service, adding them up costs too little to be worth the delay. */
const FEW_CALLS = 500;

type Surroundings = Pick<RegistryContext, 'registry' | 'clock' | 'logger'>;

/** What a node can tell the person on call. It reads the table and callers' reports, and changes nothing. */
export class Insight {
  readonly events: Events;
  readonly emptied: Emptied;
  readonly reports: Reports;
  readonly #context: Surroundings;
  readonly #cluster: Cluster;
  readonly #startedAt: number;
  readonly #recentFailures: RecentFailures;
  #sum: { calls: readonly CallsDocument[]; atMs: number } | undefined;
  /** The problems that only callers show, as they last stood. */
  #reported = new Map<string, Problem>();
  readonly #told = new Map<string, Problem['level']>();
  #stopLooking: Cancel | undefined;
  #closed = false;

  constructor(context: Surroundings, cluster: Cluster) {
    const { registry, clock } = context;
    this.events = new Events(registry.log.epoch, clock);
    this.emptied = new Emptied(clock);
    this.reports = new Reports(clock);
    this.#recentFailures = new RecentFailures(clock);
    this.#context = context;
    this.#cluster = cluster;
    this.#startedAt = clock.wallMs();
    registry.log.subscribe((change) => this.#onChange(change));
    cluster.listen((notice) => {
      if (notice.type !== 'report') return;
      const { data } = reportBody.safeParse(notice.report);
      if (data !== undefined) this.#keep(notice.caller, data);
    });
  }

  /** False if there is no room for it. */
  take(caller: string, report: CallerReport): boolean {
    if (!this.#keep(caller, report)) return false;
    this.#cluster.tell({ type: 'report', caller, report });
    return true;
  }

  calls(): readonly CallsDocument[] {
    const atMs = this.#context.clock.nowMs();
    if (
      this.#sum === undefined ||
      this.#sum.calls.length <= FEW_CALLS ||
      atMs - this.#sum.atMs >= SUM_LIFE_MS
    ) {
      this.#sum = { calls: this.reports.calls(), atMs };
    }
    return this.#sum.calls;
  }

  problems(): Problem[] {
    const now = this.#context.clock.wallMs();
    const calls = this.calls();
    this.#recentFailures.update(calls);
    const diagnoses = diagnose(calls, this.#outages(), (link) => this.#recentFailures.has(link));
    const problems = diagnoses.map((diagnosis) => ({
      ...diagnosis,
      since: diagnosis.since ?? this.#reported.get(diagnosis.service)?.since ?? now,
    }));
    this.#tellOfNews(problems);
    return problems;
  }

  close(): void {
    this.#closed = true;
    this.#stopLooking?.();
  }

  #keep(caller: string, report: CallerReport): boolean {
    // Problems begin and end whether or not anyone is looking.
    if (!this.#closed)
      this.#stopLooking ??= every(this.#context.clock, REPORT_INTERVAL_MS, () => this.#look());
    return this.reports.add(caller, report);
  }

  #look(): void {
    this.problems();
    if (this.#sum?.calls.length !== 0) return;
    this.#stopLooking?.();
    this.#stopLooking = undefined;
  }

  #tellOfNews(problems: readonly Problem[]): void {
    const tell = (service: string, telling: Telling): void => {
      this.events.add({ service, instance: null, ...telling, by: null });
      this.#context.logger[telling.level === 'plain' ? 'info' : 'warn'](
        { service },
        `The service ${telling.message}.`,
      );
    };
    const now = this.#context.clock.wallMs();
    this.#reported = new Map(
      problems.filter(({ level }) => level !== 'down').map((each) => [each.service, each]),
    );
    for (const { service, level, message, since } of this.#reported.values()) {
      // Until every caller has had its turn to report, a service may be blamed for one below it.
      if (now - since < REPORT_INTERVAL_MS || this.#told.get(service) === level) continue;
      this.#told.set(service, level);
      tell(service, { message, level: level === 'failing' ? 'bad' : 'warn' });
    }
    for (const service of this.#told.keys()) {
      if (problems.some((problem) => problem.service === service)) continue;
      this.#told.delete(service);
      tell(service, { message: 'is no longer a likely cause of errors', level: 'plain' });
    }
  }

  #outages(): Map<string, Outage> {
    const outages = new Map<string, Outage>();
    for (const { name, since, reason } of this.emptied.list())
      outages.set(name, { since, reason, instances: [], isOverridden: false });
    for (const { name, leases } of this.#context.registry.services.values()) {
      const latest = latestIfNoneIsUp(leases.values());
      if (latest === undefined) continue;
      const reason = `${latest.instance.id} is ${latest.instance.status === 'UP' ? 'suspect' : latest.instance.status} (${reasonOf(latest)})`;
      const isOverridden = [...leases.values()].every(
        ({ override }) => override !== null && override !== 'UP',
      );
      outages.set(name, { since: latest.since, reason, instances: [...leases.keys()], isOverridden });
    }
    return outages;
  }

  #onChange(change: LeaseChange): void {
    const { kind, origin, lease, before, by = null } = change;
    const { service, id } = lease.instance;
    if (!isRemoval(kind)) this.emptied.delete(service);
    const isOldNews =
      origin === 'store' && kind === 'registered' && !before && lease.updatedAt < this.#startedAt;
    const telling = isOldNews ? undefined : describeChange(change);
    if (telling === undefined) return;
    this.events.add({ service, instance: id, ...telling, by });
    // The node on which a change began logs it, so that a cluster logs each once.
    if (origin !== 'store') {
      const level = telling.level === 'bad' ? 'warn' : 'info';
      this.#context.logger[level](
        { service, id, by: change.by },
        `${telling.message.replace(/^./, (first) => first.toUpperCase())}.`,
      );
    }
    if (isRemoval(kind) && !this.#context.registry.services.has(service)) {
      this.emptied.add(service, `its last instance, ${id}, ${kind === 'evicted' ? 'was evicted' : 'left'}`);
      this.events.add({ service, instance: null, message: 'has no instances left', level: 'bad', by: null });
    }
  }
}

function latestIfNoneIsUp(leases: Iterable<Lease>): Lease | undefined {
  let latest: Lease | undefined;
  for (const lease of leases) {
    if (lease.instance.status === 'UP' && !lease.instance.suspect) return undefined;
    if (latest === undefined || lease.since > latest.since) latest = lease;
  }
  return latest;
}
