// What callers tell the registry, and what it makes of that. The browser code imports this file.
import { mergeBy } from './merge.js';
import { withoutCredentials } from './text.js';

/** How often a caller reports, or in a large fleet, how often it sees whether it has news. */
export const REPORT_INTERVAL_MS = 5_000;
/** In the answer to a report: the most milliseconds until the next, if there is no news. */
export const REPORT_PACE_HEADER = 'x-waypost-report-within-ms';
export const SLOWEST_REPORT_PACE_MS = 120_000;
/** Each report covers this many intervals, so that a lost one loses nothing and rare calls still show. */
export const INTERVALS_PER_REPORT = 3;
/** The services in one report. The failing and the busiest come first. */
export const MOST_REPORTED_SERVICES = 200;
/** The failing instances of each. */
export const MOST_REPORTED_INSTANCES = 10;
/** The longest name or id in a report. */
export const LONGEST_REPORTED_NAME = 512;
/** The longest reason that an instance gives for its status. */
export const LONGEST_REASON = 200;

/** As in `?password=…` of a JDBC URL, or `Pwd=…;` of a connection string. */
const SECRET_PARAMETER =
  /(passw(?:or)?d|pwd|secret|token|(?:api|access|account)[_-]?key)=(?:"[^"]*"|'[^']*'|[^\s&;]+)/gi;

/** A health check's message may quote a database's URL, and may be of any length. */
export function shortReason(text: string | undefined): string | undefined {
  const start = withoutCredentials(text?.slice(0, 20 * LONGEST_REASON) ?? '').replace(
    SECRET_PARAMETER,
    '$1=***',
  );
  return [...start].slice(0, LONGEST_REASON).join('').trim() || undefined;
}

export const BREAKERS_WORST_FIRST = ['open', 'half-open', 'closed'] as const;

export function worseBreaker(a: Sighting['breaker'], b: Sighting['breaker']): Sighting['breaker'] {
  return BREAKERS_WORST_FIRST.indexOf(a) <= BREAKERS_WORST_FIRST.indexOf(b) ? a : b;
}

/** The attempts that went to one instance. Errors are 5xx answers, and attempts with no whole answer. */
export interface InstanceSighting {
  readonly id: string;
  readonly calls: number;
  readonly errors: number;
  readonly ejected: boolean;
}

/** Adds up the entries of each instance, and keeps the worst of those that had errors or are ejected. */
export function worstInstances(entries: readonly InstanceSighting[]): InstanceSighting[] {
  const add = (a: InstanceSighting, b: InstanceSighting): InstanceSighting => ({
    id: a.id,
    calls: a.calls + b.calls,
    errors: a.errors + b.errors,
    ejected: a.ejected || b.ejected,
  });
  return (
    mergeBy(entries, ({ id }) => id, add)
      .filter(({ id, errors, ejected }) => (errors > 0 || ejected) && id.length <= LONGEST_REPORTED_NAME)
      .sort((a, b) => Number(b.ejected) - Number(a.ejected) || b.errors - a.errors)
      .slice(0, MOST_REPORTED_INSTANCES)
      // An attempt may fail in a later interval than the one that it began in.
      .map((each) => ({ ...each, calls: Math.max(each.calls, each.errors) }))
  );
}

/** A lone error is no news, and neither is one in a hundred. */
const FEWEST_ERRORS = 2;
const FAILING_SHARE = 0.05;

export function failsOften({ calls, errors }: Pick<Sighting, 'calls' | 'errors'>): boolean {
  return errors >= FEWEST_ERRORS && errors >= calls * FAILING_SHARE;
}

export function isFailingInstance(instance: InstanceSighting): boolean {
  return instance.ejected || failsOften(instance);
}

/** What was seen of one service. A call that a retry saved is no error here, but is one for its instance. */
export interface Sighting {
  readonly service: string;
  readonly calls: number;
  readonly errors: number;
  readonly meanMs: number;
  readonly slowestMs: number;
  readonly breaker: (typeof BREAKERS_WORST_FIRST)[number];
  /** Whether its last two calls failed, however long ago. A breaker further up may have stopped the calls since. */
  readonly endedFailing: boolean;
  /** Only those that had errors, or are ejected. */
  readonly instances: readonly InstanceSighting[];
}

export interface CallerReport {
  /** Tells the processes of one service apart. A report replaces the last with this name. */
  readonly process: string;
  /** The time that the counts cover. */
  readonly periodMs: number;
  /** The address of the caller's own dashboard. */
  readonly page?: string | undefined;
  readonly services: readonly Sighting[];
}

/** What all the processes of one caller see of one service. */
export interface CallsDocument extends Sighting {
  readonly caller: string;
  readonly processes: number;
  readonly callsPerSecond: number;
  /** Whether enough of its calls fail to matter. */
  readonly failing: boolean;
  /** The ids among `instances` that fail this caller plainly. */
  readonly failingInstances: readonly string[];
}

export interface Problem {
  /** The likely cause: it is in trouble, and nothing that it calls fails it. */
  readonly service: string;
  /** No instance is up; callers get errors; or an instance fails, and retries and ejection hide that. */
  readonly level: 'down' | 'failing' | 'degraded';
  readonly message: string;
  /** Unix milliseconds, as are the other times here. */
  readonly since: number;
  readonly instances: readonly string[];
  /** The callers that suffer from it, the nearest first. */
  readonly affected: readonly string[];
}

/** A service whose last instance has gone. */
export interface EmptiedService {
  readonly name: string;
  readonly since: number;
  readonly reason: string;
}

export interface ProblemsDocument {
  /** The worst first. */
  readonly problems: readonly Problem[];
  readonly emptied: readonly EmptiedService[];
}

export const EVENT_LEVELS = ['good', 'plain', 'warn', 'bad'] as const;

export interface EventDocument {
  /** For `before` and `after`, on the node that gave it. */
  readonly id: string;
  readonly at: number;
  readonly service: string;
  /** Null for an event of the whole service. */
  readonly instance: string | null;
  /** Such as `went DOWN: database refused`. */
  readonly message: string;
  readonly level: (typeof EVENT_LEVELS)[number];
  /** `account@address`, or the address alone. Null if no request did it. */
  readonly by: string | null;
}

export interface EventsDocument {
  /** Newest first. */
  readonly events: readonly EventDocument[];
  /** Give it as `before` for the next page. Null on the last. */
  readonly next: string | null;
}
