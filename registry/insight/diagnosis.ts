import { type CallsDocument, MOST_REPORTED_INSTANCES, type Problem } from '../../core/insight.js';

/** Nobody reads more during an outage, and each costs a walk over the failing calls. */
export const MOST_PROBLEMS = 50;
const MOST_AFFECTED = 50;
const WORST_FIRST: readonly Problem['level'][] = ['down', 'failing', 'degraded'];

/** A service with no instance up. */
export interface Outage {
  readonly since: number;
  readonly reason: string;
  readonly instances: readonly string[];
  /** An operator took all of them out, so nothing that it calls is the cause. */
  readonly isOverridden: boolean;
}

/** `since` is known only where the table gives it. */
export type Diagnosis = Omit<Problem, 'since'> & { readonly since: number | undefined };

type LinkTest = (link: CallsDocument) => boolean;
type Links = ReadonlyMap<string, readonly CallsDocument[]>;

/** Follows the failing calls down to the services at which they end. */
export function diagnose(
  calls: readonly CallsDocument[],
  outages: ReadonlyMap<string, Outage>,
  failedLately: LinkTest,
): Diagnosis[] {
  const hurting = hurtingLinks(calls, outages, failedLately);
  const upward = linksBy(hurting, 'service');
  const downward = linksBy(hurting, 'caller');
  const seen = linksBy(
    [...new Set([...hurting, ...calls.filter((link) => link.failing || link.failingInstances.length > 0)])],
    'service',
  );
  const troubled = [...new Set([...outages.keys(), ...seen.keys()])];
  const causes = troubled.filter((service) => !downward.has(service) || outages.get(service)?.isOverridden);
  const explained = reach(causes, upward);
  for (const service of troubled) {
    if (explained.has(service)) continue;
    const cause = intoCircle(service, downward);
    causes.push(cause);
    for (const above of reach([cause], upward)) explained.add(above);
  }
  const levelOf = (service: string): Problem['level'] => {
    if (outages.has(service)) return 'down';
    return upward.has(service) || seen.get(service)?.some(({ failing }) => failing) ? 'failing' : 'degraded';
  };
  const rankOf = (service: string): number =>
    WORST_FIRST.indexOf(levelOf(service)) + (upward.has(service) ? 0 : WORST_FIRST.length);
  return causes
    .sort((a, b) => rankOf(a) - rankOf(b) || (a < b ? -1 : 1))
    .slice(0, MOST_PROBLEMS)
    .map((service) => {
      const outage = outages.get(service);
      const level = levelOf(service);
      const links = seen.get(service) ?? [];
      const instances = outage?.instances ?? [...new Set(links.flatMap((link) => link.failingInstances))];
      return {
        service,
        level,
        message: outage ? `has no instance up: ${outage.reason}` : describe(level, links, instances.length),
        since: outage?.since,
        instances: instances.slice(0, MOST_REPORTED_INSTANCES),
        affected: [...reach([service], upward)].slice(1, MOST_AFFECTED + 1),
      };
    });
}

function hurtingLinks(
  calls: readonly CallsDocument[],
  outages: ReadonlyMap<string, Outage>,
  failedLately: LinkTest,
): CallsDocument[] {
  const hurting: CallsDocument[] = [];
  const starved: CallsDocument[] = [];
  for (const link of calls) {
    if (link.caller === link.service) continue;
    // A caller that cannot find a service has no call to count. One that still gets answers is not hurt yet.
    const gotNothing = link.calls === link.errors;
    if (link.failing || (gotNothing && outages.has(link.service))) hurting.push(link);
    else if (failedLately(link)) starved.push(link);
  }
  // An open breaker stops the calls further down, whose last results are then all that there is to go by.
  // It also goes on failing its callers for a while after the cause has healed.
  const starvedBy = linksBy(starved, 'caller');
  const failing = new Set(hurting.map(({ service }) => service));
  for (const service of failing) {
    for (const link of starvedBy.get(service) ?? []) {
      hurting.push(link);
      failing.add(link.service);
    }
  }
  return hurting;
}

function describe(level: Problem['level'], links: readonly CallsDocument[], instances: number): string {
  if (level === 'degraded') {
    return `has ${instances === 1 ? 'a failing instance' : 'failing instances'}, which its callers work around`;
  }
  const failing = links.filter((link) => link.failing);
  if (failing.length === 0) {
    const ended = links.find((link) => link.endedFailing);
    return ended
      ? `failed the last calls from ${ended.caller}`
      : `failed calls from ${links[0]?.caller} until lately`;
  }
  const total = (key: 'calls' | 'errors'): number => failing.reduce((sum, link) => sum + link[key], 0);
  const from = failing.length === 1 ? failing[0]?.caller : `${failing.length} callers`;
  return `fails ${Math.round((100 * total('errors')) / total('calls'))}% of the calls from ${from}`;
}

function linksBy(links: readonly CallsDocument[], end: 'caller' | 'service'): Links {
  const byEnd = new Map<string, CallsDocument[]>();
  for (const link of links) {
    const known = byEnd.get(link[end]);
    if (known === undefined) byEnd.set(link[end], [link]);
    else known.push(link);
  }
  return byEnd;
}

/** These services and all that they fail, the nearest first. */
function reach(services: readonly string[], upward: Links): Set<string> {
  const reached = new Set(services);
  for (const service of reached) for (const { caller } of upward.get(service) ?? []) reached.add(caller);
  return reached;
}

/** Services that fail each other have no deepest one. This takes the first that is come back to. */
function intoCircle(start: string, downward: Links): string {
  const passed = new Set<string>();
  let service = start;
  while (!passed.has(service)) {
    passed.add(service);
    service = downward.get(service)?.[0]?.service ?? service;
  }
  return service;
}
