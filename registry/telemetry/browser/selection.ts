// Which of the instances are on screen. The page stays quick at any size because this is bounded.
import type { EmptiedService } from '../../../core/insight.js';
import type { InstanceDocument } from '../../../core/protocol.js';
import { hostPort } from '../../../core/text.js';
import { MAX_ROWS, type StateDocument } from '../state-document.js';
import type { PagePlace } from './place.js';

export const SERVICES_PER_STEP = 20;
const FIRST_ROWS = 8;
export const ROWS_PER_STEP = 50;

export interface Choices {
  place: PagePlace;
  search: string;
  onlyProblems: boolean;
  serviceLimit: number;
  /** Rows asked for beyond the first few, by service. */
  readonly extraRows: Map<string, number>;
}

export interface ServiceSection {
  readonly name: string;
  readonly total: number;
  readonly healthy: number;
  readonly rows: readonly InstanceDocument[];
  /** Instances that match and are not among the rows. */
  readonly omitted: number;
  /** Set while it has no instances. */
  readonly emptied: EmptiedService | undefined;
}

export interface ShownServices {
  readonly sections: readonly ServiceSection[];
  readonly omittedServices: number;
  /** Whether no more rows can be shown. */
  readonly full: boolean;
}

const { compare } = new Intl.Collator('en', { numeric: true });
const searchTexts = new WeakMap<InstanceDocument, string>();

export function isHealthy({ status, suspect }: InstanceDocument): boolean {
  return status === 'UP' && !suspect;
}

export function keyOf({ service, id }: Pick<InstanceDocument, 'service' | 'id'>): string {
  return `${service}/${id}`;
}

/** The instances that are up, as far as the registry can tell, and yet fail their callers. */
export function failingKeys(problems: StateDocument['problems']): Set<string> {
  const reported = problems.filter(({ level }) => level !== 'down');
  return new Set(reported.flatMap(({ service, instances }) => instances.map((id) => keyOf({ service, id }))));
}

export function select(
  services: ReadonlyMap<string, ReadonlyMap<string, InstanceDocument>>,
  { emptied, problems }: Pick<StateDocument, 'emptied' | 'problems'>,
  choices: Choices,
): ShownServices {
  const words = choices.search.toLowerCase().match(/\S+/g) ?? [];
  const { service, instance: id } = choices.place;
  const failing = failingKeys(problems);
  const isSound = (instance: InstanceDocument): boolean =>
    isHealthy(instance) && !failing.has(keyOf(instance));
  const matches = (instance: InstanceDocument): boolean =>
    instance.id === (id ?? instance.id) &&
    !(choices.onlyProblems && isSound(instance)) &&
    words.every((word) => searchText(instance).includes(word));
  const listed = Array.from(services, ([name, byId]) => ({ name, all: [...byId.values()] }));
  const gone = new Map(emptied.filter(({ name }) => !services.has(name)).map((each) => [each.name, each]));
  const matching = [...listed, ...Array.from(gone.keys(), (name) => ({ name, all: [] }))]
    .filter(({ name }) => name === (service ?? name))
    .filter(({ name, all }) =>
      gone.has(name) ? words.every((word) => name.includes(word)) : all.some(matches),
    )
    .sort((a, b) => compare(a.name, b.name));
  const firstRows = service === undefined ? FIRST_ROWS : ROWS_PER_STEP;

  const sections: ServiceSection[] = [];
  let room = MAX_ROWS;
  for (const { name, all } of matching.slice(0, choices.serviceLimit)) {
    if (room === 0) break;
    const found = all.filter(matches).sort((a, b) => compare(a.id, b.id));
    const rows = found.slice(0, Math.min(room, firstRows + (choices.extraRows.get(name) ?? 0)));
    room -= rows.length;
    sections.push({
      name,
      total: all.length,
      healthy: all.filter(isHealthy).length,
      rows,
      omitted: found.length - rows.length,
      emptied: gone.get(name),
    });
  }
  return { sections, omittedServices: matching.length - sections.length, full: room === 0 };
}

function searchText(instance: InstanceDocument): string {
  let text = searchTexts.get(instance);
  if (text === undefined) {
    const { service, id, host, port, zone, status, metadata } = instance;
    const pairs = Object.entries(metadata).map(([key, value]) => `${key}=${value}`);
    text = [service, id, hostPort(host, port), zone, status, ...pairs].join(' ').toLowerCase();
    searchTexts.set(instance, text);
  }
  return text;
}
