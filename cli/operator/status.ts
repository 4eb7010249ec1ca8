import { RegistryRefusedError } from '../../core/connection/errors.js';
import { WaypostError } from '../../core/errors.js';
import { paths } from '../../core/protocol.js';
import { hostPort, printable } from '../../core/text.js';
import {
  type ListedLease,
  type ListedService,
  type RegistryStatus,
  serviceDocument,
  servicesDocument,
  statusDocument,
} from './documents.js';
import type { Ask } from './session.js';

/** The text of `waypost status`: every service, or the instances of one. */
export async function statusReport(ask: Ask, name: string | undefined, json: boolean): Promise<string> {
  const registry = await ask('give its status', { method: 'GET', path: paths.status }, statusDocument);
  const services = registry.ready ? await listServices(ask, name) : [];
  if (json) return JSON.stringify({ registry, services }, null, 2);
  const instances = services.flatMap((service) => service.instances);
  const rows = name === undefined ? serviceRows(services) : instanceRows(instances, registry.now);
  return [...summary(registry).map(printable), ...(services.length > 0 ? ['', ...table(rows)] : [])].join(
    '\n',
  );
}

async function listServices(ask: Ask, name: string | undefined): Promise<ListedService[]> {
  if (name === undefined) {
    const { services } = await ask(
      'list services',
      { method: 'GET', path: paths.services },
      servicesDocument,
    );
    return services.toSorted((one, other) => one.name.localeCompare(other.name));
  }
  try {
    return [await ask(`list ${name}`, { method: 'GET', path: paths.service(name) }, serviceDocument)];
  } catch (error) {
    if (!(error instanceof RegistryRefusedError && error.status === 404)) throw error;
    throw new WaypostError('WAYPOST_NOT_REGISTERED', `No instance of ${name} is registered.`);
  }
}

function summary({ ready, waitingFor, selfPreservation, store, ...counts }: RegistryStatus): string[] {
  const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;
  const nodes = store.nodes.map(({ name, silent }) => (silent ? `${name} (silent)` : name));
  return [
    `${counted(counts.services, 'service')}, ${counted(counts.instances, 'instance')}, ` +
      `${counted(counts.watchers, 'watcher')}; storage: ${store.kind}`,
    nodes.length > 0 && `Nodes: ${nodes.join(', ')}`,
    !ready && `Not ready, waiting for: ${waitingFor.join(', ')}`,
    selfPreservation.active && `Eviction is paused: ${selfPreservation.reason}`,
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
    return [name, `${up}/${instances.length}`, rest.join(', '), zones.join(', ')];
  });
  return [['SERVICE', 'UP', 'OTHERS', 'ZONES'], ...rows];
}

function instanceRows(instances: readonly ListedLease[], nowMs: number): string[][] {
  const rows = instances
    .toSorted((one, other) => one.id.localeCompare(other.id))
    .map(
      ({ id, secure, host, port, status, override, ownStatus, suspect, zone, weight, lease, metadata }) => [
        id,
        `${secure ? 'https' : 'http'}://${hostPort(host, port)}`,
        `${status}${override === null ? '' : ` (override; reports ${ownStatus})`}${suspect ? ' (suspect)' : ''}`,
        zone ?? '',
        String(weight),
        `${Math.max(0, Math.round((nowMs - lease.renewedAt) / 1000))}s ago`,
        Object.entries(metadata)
          .map(([key, value]) => `${key}=${value}`)
          .join(' '),
      ],
    );
  return [['INSTANCE', 'ADDRESS', 'STATUS', 'ZONE', 'WEIGHT', 'RENEWED', 'METADATA'], ...rows];
}

/** An empty cell shows a dash, so that the columns can be counted. */
function table(rows: readonly string[][]): string[] {
  const cells = rows.map((row) => row.map((cell) => printable(cell) || '-'));
  const widths = cells.reduce<number[]>(
    (widest, row) => row.map((cell, column) => Math.max(cell.length, widest[column] ?? 0)),
    [],
  );
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}
