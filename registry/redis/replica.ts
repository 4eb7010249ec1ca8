import { z } from 'zod';
import type { Status } from '../../core/instance.js';
import type { Logger } from '../../core/log.js';
import { isRemoval, type LeaseChange } from '../table/change-log.js';
import { keyOf, splitKey } from '../table/lease.js';
import { overrideSchema, readStored, recordSchema, toRecord } from '../table/record.js';
import type { Registry } from '../table/registry.js';
import { evictionStamp, NEVER, STAMP_LENGTH, type Stamps } from './stamps.js';

/**
 * A field of the table in Redis, and its value: a stamp, a space and JSON. An instance has two, `r:KEY` for
 * its record and `o:KEY` for its override, so that registering again on one node cannot undo an override
 * set on another. A value that is a stamp alone asks Redis to forget a field that is no newer.
 */
export type Cell = readonly [field: string, value: string];

/** A removal is remembered this long. What an older copy brings back after that lasts one lease. */
const TOMBSTONE_LIFE_MS = 3_600_000;
/** An hour of 27 removals a second, in some 30 MB. */
const MOST_TOMBSTONES = 100_000;
/** Keeps a script to about a millisecond, and its message far below Redis's buffer for a subscriber. */
const BATCH_CHARACTERS = 256 * 1024;

const tombstoneSchema = z.object({ removed: z.enum(['cancelled', 'evicted']), at: z.number() });
const recordCellSchema = z.union([recordSchema, tombstoneSchema]);
const STAMPED = new RegExp(`^\\d{${STAMP_LENGTH}} `);

interface Entry {
  recordStamp: string;
  overrideStamp: string;
  override: Status | null;
}

/** This node's copy of the shared table. For each cell the greater stamp wins, in any order of arrival. */
export class Replica {
  readonly #registry: Registry;
  readonly #stamps: Stamps;
  readonly #logger: Logger;
  readonly #entries = new Map<string, Entry>();
  readonly #tombstones = new Map<string, z.output<typeof tombstoneSchema>>();
  /** Keys whose cells Redis may lack. */
  readonly #unsent = new Set<string>();

  constructor(registry: Registry, stamps: Stamps, logger: Logger) {
    this.#registry = registry;
    this.#stamps = stamps;
    this.#logger = logger;
  }

  get hasUnsent(): boolean {
    return this.#unsent.size > 0;
  }

  /** Stamps a change that began on this node. */
  note(change: Pick<LeaseChange, 'kind' | 'part' | 'lease'>): void {
    const key = keyOf(change.lease.instance);
    const entry = this.#entry(key);
    const { kind } = change;
    const next = (stamp: string): string =>
      kind === 'evicted' ? evictionStamp(stamp) : this.#stamps.after(stamp);
    const override = isRemoval(kind) ? null : change.lease.override;
    if (override !== entry.override)
      Object.assign(entry, { override, overrideStamp: next(entry.overrideStamp) });
    if (change.part !== 'override') entry.recordStamp = next(entry.recordStamp);
    this.#tombstones.delete(key);
    if (isRemoval(kind))
      this.#tombstones.set(key, { removed: kind, at: Math.round(this.#stamps.redisNowMs()) });
    this.#unsent.add(key);
  }

  merge(cells: readonly Cell[]): void {
    // Overrides first, so that a drained instance is never listed as UP for a moment.
    for (const cell of cells) if (cell[0].startsWith('o:')) this.#mergeCell(cell);
    for (const cell of cells) if (cell[0].startsWith('r:')) this.#mergeCell(cell);
  }

  /** Takes what is newer in Redis's whole table, and queues what is newer here. */
  reconcile(table: ReadonlyMap<string, string>): void {
    this.merge([...table]);
    const lacks = (field: string, stamp: string): boolean =>
      stamp !== NEVER && !table.get(field)?.startsWith(stamp);
    for (const [key, { recordStamp, overrideStamp }] of this.#entries) {
      if (lacks(`r:${key}`, recordStamp) || lacks(`o:${key}`, overrideStamp)) this.#unsent.add(key);
    }
  }

  /** The next cells to send. If they are lost on the way, the next `reconcile` queues them again. */
  takeUnsent(): Cell[] {
    const cells: Cell[] = [];
    let characters = 0;
    for (const key of this.#unsent) {
      if (characters >= BATCH_CHARACTERS) break;
      this.#unsent.delete(key);
      for (const cell of this.#cellsOf(key)) {
        cells.push(cell);
        characters += cell[1].length;
      }
    }
    return cells;
  }

  /** Drops old tombstones, and returns the cells that make Redis drop them too. */
  purge(): Cell[] {
    const cells: Cell[] = [];
    const oldestMs = this.#stamps.redisNowMs() - TOMBSTONE_LIFE_MS;
    for (const [key, { at }] of this.#tombstones) {
      if (at >= oldestMs && this.#tombstones.size <= MOST_TOMBSTONES) continue;
      const { recordStamp, overrideStamp } = this.#entry(key);
      cells.push([`r:${key}`, recordStamp]);
      if (overrideStamp !== NEVER) cells.push([`o:${key}`, overrideStamp]);
      this.#entries.delete(key);
      this.#tombstones.delete(key);
      this.#unsent.delete(key);
    }
    return cells;
  }

  #entry(key: string): Entry {
    const entry = this.#entries.get(key) ?? { recordStamp: NEVER, overrideStamp: NEVER, override: null };
    this.#entries.set(key, entry);
    return entry;
  }

  #cellsOf(key: string): Cell[] {
    const { recordStamp, overrideStamp, override } = this.#entry(key);
    const lease = this.#registry.get(...splitKey(key));
    const record = lease === undefined ? this.#tombstones.get(key) : toRecord(lease);
    const cells: Cell[] = [];
    if (overrideStamp !== NEVER) cells.push([`o:${key}`, `${overrideStamp} ${JSON.stringify(override)}`]);
    if (record !== undefined) cells.push([`r:${key}`, `${recordStamp} ${JSON.stringify(record)}`]);
    return cells;
  }

  #mergeCell([field, value]: Cell): void {
    const key = field.slice(2);
    const entry = this.#entry(key);
    const isOverride = field.startsWith('o:');
    const stamp = value.slice(0, STAMP_LENGTH);
    if (stamp <= (isOverride ? entry.overrideStamp : entry.recordStamp)) return;
    const json = STAMPED.test(value) ? value.slice(STAMP_LENGTH + 1) : '';
    const taken = isOverride ? this.#takeOverride(key, entry, json) : this.#takeRecord(key, entry, json);
    if (taken) entry[isOverride ? 'overrideStamp' : 'recordStamp'] = stamp;
    else this.#logger.warn({ field }, 'Skipped an entry in Redis that cannot be read.');
  }

  #takeOverride(key: string, entry: Entry, json: string): boolean {
    const override = readStored(overrideSchema, json);
    if (override === undefined) return false;
    entry.override = override;
    this.#registry.setOverride(...splitKey(key), override, 'store');
    return true;
  }

  #takeRecord(key: string, { override }: Entry, json: string): boolean {
    const record = readStored(recordCellSchema, json);
    if (record === undefined) return false;
    if ('removed' in record) {
      this.#tombstones.set(key, record);
      this.#registry.remove(...splitKey(key), record.removed, 'store');
    } else {
      this.#tombstones.delete(key);
      this.#registry.restore({ ...record, override });
    }
    return true;
  }
}
