import { age } from '../../core/age.js';
import { checkName } from '../../core/check.js';
import { WaypostError } from '../../core/errors.js';
import { paths } from '../../core/protocol.js';
import { hostPort, printable } from '../../core/text.js';
import {
  callsDocument,
  type ListedCalls,
  type ListedLease,
  type ListedProblems,
  type ListedService,
  problemsDocument,
  type RegistryStatus,
  serviceDocument,
  servicesDocument,
  statusDocument,
} from './documents.js';
import { eventLine, readEvents } from './events.js';
import { type Ask, unlessMissing } from './session.js';
import { table } from './table.js';

const SHOWN_EVENTS = 10;
const NO_PROBLEMS: ListedProblems = { problems: [], emptied: [] };

/** The text of `waypost status`: every service, or all about one. */
export async function statusReport(ask: Ask, name: string | undefined, json: boolean): Promise<string> {
  const registry = await ask('give its status', { method: 'GET', path: paths.status }, statusDocument);
  if (!registry.ready) {
    return json ? asJson({ registry, services: [] }) : paragraphs(summary(registry));
  }
  // A registry of an earlier release has no problems, calls or events to give.
  const request = { method: 'GET', path: paths.problems } as const;
  const trouble = (await unlessMissing(ask('list problems', request, problemsDocument))) ?? NO_PROBLEMS;
  if (name !== undefined) return serviceReport(ask, name, { registry, trouble, json });
  const listing = await ask('list services', { method: 'GET', path: paths.services }, servicesDocument);
  const services = listing.services.toSorted(byName);
  if (json) return asJson({ registry, services, ...trouble });
  const all = [...services, ...trouble.emptied.map(({ name }) => ({ name, instances: [] }))].sort(byName);
  return paragraphs(summary(registry), problemLines(trouble.problems, registry.now), table(serviceRows(all)));
}

async function serviceReport(
  ask: Ask,
  given: string,
  { registry, trouble, json }: { registry: RegistryStatus; trouble: ListedProblems; json: boolean },
): Promise<string> {
  const name = given.toLowerCase();
  const callsPath = `${paths.calls}?${new URLSearchParams({ service: name })}`;
  const [service, { calls } = { calls: [] }, { events } = { events: [] }] = await Promise.all([
    unlessMissing(ask(`list ${name}`, { method: 'GET', path: paths.service(name) }, serviceDocument)),
    unlessMissing(ask('list calls', { method: 'GET', path: callsPath }, callsDocument)),
    unlessMissing(readEvents(ask, { service: name, limit: SHOWN_EVENTS })),
  ]);
  const problems = trouble.problems.filter(
    ({ service, affected }) => service === name || affected.includes(name),
  );
  const emptied = trouble.emptied.filter((each) => each.name === name);
  const services = service === undefined ? [] : [service];
  const text = json
    ? asJson({ registry, services, problems, emptied, calls, events })
    : paragraphs(
        summary(registry),
        problemLines(problems, registry.now),
        table(instanceRows(service?.instances ?? [], registry.now)),
        table(
          callRows(
            'CALLED BY',
            'caller',
            calls.filter((link) => link.service === name),
          ),
        ),
        table(
          callRows(
            'CALLS',
            'service',
            calls.filter((link) => link.caller === name),
          ),
        ),
        events.toReversed().map(eventLine),
      );
  if (service !== undefined) return text;
  // Scripts go by the exit code, so a service with no instances is an error however much is known of it.
  const known = !json && emptied.length + calls.length > 0 ? `\n\n${text}` : '';
  throw new WaypostError('WAYPOST_NOT_REGISTERED', `No instance of ${given} is registered.${known}`);
}

const byName = (one: { name: string }, other: { name: string }): number => one.name.localeCompare(other.name);

const asJson = (value: object): string => paragraphs(JSON.stringify(value, null, 2).split('\n'));

function paragraphs(...parts: (readonly string[])[]): string {
  return parts
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.map(printable).join('\n'))
    .join('\n\n');
}

function problemLines(problems: ListedProblems['problems'], now: number): string[] {
  return problems.flatMap(({ service, message, since, instances, affected }) => [
    `${affected.length > 0 ? 'Likely cause' : 'Problem'}: ${service} ${message}, for ${age(Math.max(0, now - since))}.`,
    ...(instances.length > 0 ? [`  Instances: ${instances.join(', ')}`] : []),
    ...(affected.length > 0 ? [`  Affected: ${affected.join(', ')}`] : []),
  ]);
}

function callRows(title: string, otherEnd: 'caller' | 'service', links: ListedCalls): string[][] {
  const rows = links
    .toSorted((one, other) => other.errors - one.errors || one[otherEnd].localeCompare(other[otherEnd]))
    .map((link) => [
      link[otherEnd],
      `${link.callsPerSecond.toFixed(1)}/s`,
      `${link.calls === 0 ? 0 : Math.round((100 * link.errors) / link.calls)}%`,
      link.calls === 0 ? '' : `${link.meanMs.toFixed(1)} ms`,
      link.breaker,
      link.failingInstances.join(', '),
    ]);
  return [[title, 'RATE', 'ERRORS', 'MEAN', 'BREAKER', 'FAILING INSTANCES'], ...rows];
}

function summary({
  ready,
  waitingFor,
  selfPreservation,
  store,
  checks,
  ...counts
}: RegistryStatus): string[] {
  const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;
  const nodes = store.nodes.map(({ name, silent }) => (silent ? `${name} (silent)` : name));
  return [
    `${counted(counts.services, 'service')}, ${counted(counts.instances, 'instance')}, ` +
      `${counted(counts.watchers, 'watcher')}; storage: ${store.kind}`,
    nodes.length > 0 && `Nodes: ${nodes.join(', ')}`,
    !ready && `Not ready, waiting for: ${waitingFor.join(', ')}`,
    selfPreservation.active && `Eviction is paused: ${selfPreservation.reason}`,
    typeof checks?.doubt === 'string' && checks.doubt,
    store.problem !== null && `Storage problem: ${store.problem}`,
  ].filter((line) => line !== false);
}

function serviceRows(services: readonly ListedService[]): string[][] {
  const rows = services.map(({ name, instances }) => {
    const others = new Map<string, number>();
    for (const { status, suspect } of instances) {
      const state = status === 'UP' && suspect ? 'suspect' : status;
      others.set(state, (others.get(state) ?? 0) + 1);
    }
    const up = others.get('UP') ?? 0;
    others.delete('UP');
    const zones = [...new Set(instances.flatMap(({ zone }) => zone ?? []))].sort();
    const rest = Array.from(others, ([state, count]) => `${count} ${state}`);
    return [
      name,
      `${up}/${instances.length}`,
      instances.length === 0 ? 'DOWN' : rest.join(', '),
      zones.join(', '),
    ];
  });
  return [['SERVICE', 'UP', 'OTHERS', 'ZONES'], ...rows];
}

function instanceRows(instances: readonly ListedLease[], nowMs: number): string[][] {
  const rows = instances
    .toSorted((one, other) => one.id.localeCompare(other.id))
    .map(
      ({
        id,
        secure,
        host,
        port,
        status,
        override,
        ownStatus,
        suspect,
        zone,
        weight,
        lease,
        check,
        declared,
        metadata,
        since,
        reason = '',
      }) => [
        id,
        `${secure ? 'https' : 'http'}://${hostPort(host, port)}`,
        `${status}${override === null ? '' : ` (override; reports ${ownStatus})`}${suspect ? ' (suspect)' : ''}`,
        zone ?? '',
        String(weight),
        (declared ? 'declared' : `${Math.max(0, Math.round((nowMs - lease.renewedAt) / 1000))}s ago`) +
          (check === undefined ? '' : ` (${checkName(check)})`),
        Object.entries(metadata)
          .map(([key, value]) => `${key}=${value}`)
          .join(' '),
        since === undefined ? '' : age(Math.max(0, nowMs - since)),
        reason,
      ],
    );
  return [
    ['INSTANCE', 'ADDRESS', 'STATUS', 'ZONE', 'WEIGHT', 'RENEWED', 'METADATA', 'FOR', 'REASON'],
    ...rows,
  ];
}
