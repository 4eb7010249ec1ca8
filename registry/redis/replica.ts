import { z } from 'zod';
import type { Status } from '../../core/instance.js';
import type { Logger } from '../../core/log.js';
import { isRemoval, type LeaseChange } from '../table/change-log.js';
import { keyOf, splitKey } from '../table/lease.js';
import {
  fromRecord,
  overrideSchema,
  readStored,
  recordSchema,
  type StoredRecord,
  toRecord,
} from '../table/record.js';
import type { Registry } from '../table/registry.js';
import { evictionStamp, isEviction, NEVER, STAMP_LENGTH, type Stamps } from './stamps.js';

/**
 * A field of the table in Redis, and its value: a stamp, a space and JSON. An instance has two, `r:KEY` for
 * its record and `o:KEY` for its override, so that registering again on one node cannot undo an override
 * set on another. `k:KEY` says who set the override and its `keep`, and counts while it has the stamp of `o:KEY`.
 * A value that is a stamp alone asks Redis to forget a field that is no newer.
 */
export type Cell = readonly [field: string, value: string];

/** A removal is remembered this long. What an older copy brings back after that lasts one lease. */
const TOMBSTONE_LIFE_MS = 3_600_000;
/** An hour of 27 removals a second, in some 30 MB. */
const MOST_TOMBSTONES = 100_000;
/** Keeps a script to about a millisecond, and its message far below Redis's buffer for a subscriber. */
const BATCH_CHARACTERS = 256 * 1024;

const tombstoneSchema = z.object({ removed: z.enum(['cancelled', 'evicted']), at: z.number() });
const author = { by: z.string().optional() };
const recordCellSchema = z.union([recordSchema.extend(author), tombstoneSchema.extend(author)]);
const termsSchema = z.object({ keepMs: z.number().optional(), ...author });
type Terms = z.output<typeof termsSchema>;
const STAMPED = new RegExp(`^\\d{${STAMP_LENGTH}} `);

interface Entry {
  recordStamp: string;
  /** Who made the record as it is. */
  by?: string | undefined;
  overrideStamp: string;
  override: Status | null;
  terms?: { readonly stamp: string; readonly value: Terms };
}

const termsOf = ({ terms, overrideStamp }: Entry): Terms =>
  terms?.stamp === overrideStamp ? terms.value : {};

/** The fields that an instance has, each with its stamp alone. */
function stampsOf(key: string, { recordStamp, overrideStamp, terms }: Entry): Cell[] {
  const cells: Cell[] = [
    [`r:${key}`, recordStamp],
    [`o:${key}`, overrideStamp],
    [`k:${key}`, terms?.stamp ?? NEVER],
  ];
  return cells.filter(([, stamp]) => stamp !== NEVER);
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
  note(change: Pick<LeaseChange, 'kind' | 'part' | 'lease'> & { by?: string | undefined }): void {
    const key = keyOf(change.lease.instance);
    const entry = this.#entry(key);
    const { kind, part, lease, by } = change;
    const override = isRemoval(kind) && !lease.keepMs ? null : lease.override;
    if (part === 'override' || (override !== null && override !== entry.override)) {
      const terms = { keepMs: lease.keepMs, by: part === 'override' ? by : lease.overriddenBy };
      this.#stampOverride(entry, override, this.#stamps.after(entry.overrideStamp), terms);
    } else if (override !== entry.override) {
      // It ended with its record. That undoes the override seen here, and none that was set since.
      this.#stampOverride(entry, null, evictionStamp(entry.overrideStamp));
    }
    if (kind === 'evicted') entry.recordStamp = evictionStamp(entry.recordStamp);
    // A verdict is about the record as it was seen here, and must not undo a later write or a removal.
    else if (part === 'check') entry.recordStamp = this.#stamps.justAfter(entry.recordStamp);
    else if (part !== 'override') entry.recordStamp = this.#stamps.after(entry.recordStamp);
    if (part !== 'override') entry.by = by;
    this.#tombstones.delete(key);
    if (isRemoval(kind))
      this.#tombstones.set(key, { removed: kind, at: Math.round(this.#stamps.redisNowMs()) });
    this.#unsent.add(key);
  }

  /** Stamps the lifting of an override that had outlived its record. */
  noteLift(key: string): void {
    const entry = this.#entry(key);
    this.#stampOverride(entry, null, this.#stamps.after(entry.overrideStamp));
    this.#unsent.add(key);
  }

  merge(cells: readonly Cell[]): void {
    // Overrides first, so that a drained instance is never listed as UP for a moment.
    for (const cell of cells) this.#refuteEviction(cell);
    for (const prefix of ['k:', 'o:', 'r:']) {
      for (const cell of cells) if (cell[0].startsWith(prefix)) this.#mergeCell(cell);
    }
  }

  /** Takes what is newer in Redis's whole table, and queues what is newer here. */
  reconcile(table: ReadonlyMap<string, string>): void {
    this.merge([...table]);
    const lacks = (field: string, stamp: string): boolean => !table.get(field)?.startsWith(stamp);
    for (const [key, entry] of this.#entries) {
      if (stampsOf(key, entry).some(([field, stamp]) => lacks(field, stamp))) this.#unsent.add(key);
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
    const nowMs = this.#stamps.redisNowMs();
    for (const [key, { at }] of this.#tombstones) {
      if (nowMs - at <= TOMBSTONE_LIFE_MS && this.#tombstones.size <= MOST_TOMBSTONES) continue;
      if (this.#registry.kept.get(key) !== undefined) continue;
      cells.push(...stampsOf(key, this.#entry(key)));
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
    const { recordStamp, overrideStamp, override, terms, by } = this.#entry(key);
    const lease = this.#registry.get(...splitKey(key));
    const record = lease === undefined ? this.#tombstones.get(key) : toRecord(lease);
    const cells: Cell[] = [];
    if (terms !== undefined) cells.push([`k:${key}`, `${terms.stamp} ${JSON.stringify(terms.value)}`]);
    if (overrideStamp !== NEVER) cells.push([`o:${key}`, `${overrideStamp} ${JSON.stringify(override)}`]);
    if (record !== undefined) cells.push([`r:${key}`, `${recordStamp} ${JSON.stringify({ ...record, by })}`]);
    return cells;
  }

  #stampOverride(entry: Entry, override: Status | null, stamp: string, terms: Terms = {}): void {
    entry.override = override;
    entry.overrideStamp = stamp;
    if ((terms.keepMs ?? terms.by) !== undefined) entry.terms = { stamp, value: terms };
  }

  /** Nodes that gave up on this one evict the instances that renew here. This node knows better. */
  #refuteEviction([field, value]: Cell): void {
    const stamp = value.slice(0, STAMP_LENGTH);
    if (!field.startsWith('r:') || !isEviction(stamp) || !STAMPED.test(value)) return;
    const key = field.slice(2);
    const entry = this.#entry(key);
    if (stamp <= entry.recordStamp || !this.#registry.hears(...splitKey(key))) return;
    // If they evicted a newer record than ours, only a heartbeat with a version would mend the difference.
    if (stamp !== evictionStamp(entry.recordStamp) && !this.#registry.get(...splitKey(key))?.version) return;
    entry.recordStamp = this.#stamps.justAfter(stamp);
    if (entry.override !== null) {
      this.#stampOverride(entry, entry.override, this.#stamps.justAfter(entry.overrideStamp), termsOf(entry));
    }
    this.#unsent.add(key);
  }

  #mergeCell([field, value]: Cell): void {
    const key = field.slice(2);
    const entry = this.#entry(key);
    const stamp = value.slice(0, STAMP_LENGTH);
    const json = STAMPED.test(value) ? value.slice(STAMP_LENGTH + 1) : '';
    let isRead: boolean;
    if (field.startsWith('r:')) {
      if (stamp <= entry.recordStamp) return;
      isRead = this.#takeRecord(key, entry, stamp, json);
    } else if (field.startsWith('o:')) {
      if (stamp <= entry.overrideStamp) return;
      const override = readStored(overrideSchema, json);
      isRead = override !== undefined;
      if (override !== undefined) this.#stampOverride(entry, override, stamp);
    } else {
      if (stamp <= (entry.terms?.stamp ?? NEVER)) return;
      const terms = readStored(termsSchema, json);
      isRead = terms !== undefined;
      if (terms !== undefined) entry.terms = { stamp, value: terms };
      if (isRead && stamp !== entry.overrideStamp) return;
    }
    if (isRead) this.#applyOverride(key, entry);
    else this.#logger.warn({ field }, 'Skipped an entry in Redis that cannot be read.');
  }

  /** Gives the override to its instance, or keeps it for what is left of its time since the removal. */
  #applyOverride(key: string, entry: Entry): void {
    const { override: status } = entry;
    const { keepMs, by } = termsOf(entry);
    const tombstone = this.#tombstones.get(key);
    this.#registry.log.actingAs(
      () => by,
      () => this.#registry.setOverride(...splitKey(key), status, 'store', keepMs),
    );
    if (tombstone === undefined || status === null || keepMs === undefined) this.#registry.kept.forget(key);
    else {
      const leftMs = tombstone.at + keepMs - this.#stamps.redisNowMs();
      this.#registry.kept.set(key, { status, keepMs, leftMs, by });
    }
  }

  #takeRecord(key: string, entry: Entry, stamp: string, json: string): boolean {
    const cell = readStored(recordCellSchema, json);
    if (cell === undefined) return false;
    const { by, ...record } = cell;
    entry.recordStamp = stamp;
    entry.by = by;
    this.#registry.log.actingAs(
      () => by,
      () => this.#applyRecord(key, entry, record),
    );
    return true;
  }

  #applyRecord(key: string, entry: Entry, record: StoredRecord | z.output<typeof tombstoneSchema>): void {
    if ('removed' in record) {
      this.#tombstones.set(key, record);
      this.#registry.remove(...splitKey(key), record.removed, 'store');
    } else {
      const { keepMs, by } = termsOf(entry);
      this.#tombstones.delete(key);
      this.#registry.restore({ ...fromRecord(record), override: entry.override, keepMs, overriddenBy: by });
    }
  }
}
