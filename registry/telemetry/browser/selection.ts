// Which of the instances are on screen. The page stays quick at any size because this is bounded.
import type { InstanceDocument } from '../../../core/protocol.js';
import { hostPort } from '../../../core/text.js';
import { MAX_ROWS } from '../state-document.js';

export const SERVICES_PER_STEP = 20;
const FIRST_ROWS = 8;
export const ROWS_PER_STEP = 50;

export interface Choices {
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

export function keyOf({ service, id }: InstanceDocument): string {
  return `${service}/${id}`;
}

export function select(
  services: ReadonlyMap<string, ReadonlyMap<string, InstanceDocument>>,
  choices: Choices,
): ShownServices {
  const words = choices.search.toLowerCase().match(/\S+/g) ?? [];
  const matches = (instance: InstanceDocument): boolean =>
    !(choices.onlyProblems && isHealthy(instance)) &&
    words.every((word) => searchText(instance).includes(word));
  const matching = Array.from(services, ([name, byId]) => ({ name, all: [...byId.values()] }))
    .filter(({ all }) => all.some(matches))
    .sort((a, b) => compare(a.name, b.name));

  const sections: ServiceSection[] = [];
  let room = MAX_ROWS;
  for (const { name, all } of matching.slice(0, choices.serviceLimit)) {
    if (room === 0) break;
    const found = all.filter(matches).sort((a, b) => compare(a.id, b.id));
    const rows = found.slice(0, Math.min(room, FIRST_ROWS + (choices.extraRows.get(name) ?? 0)));
    room -= rows.length;
    sections.push({
      name,
      total: all.length,
      healthy: all.filter(isHealthy).length,
      rows,
      omitted: found.length - rows.length,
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
