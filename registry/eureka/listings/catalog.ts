import { type Cancel, type Clock, every } from '../../../core/clock.js';
import { type Action, StatusTally } from '../../../core/eureka/record.js';
import type { Instance } from '../../../core/instance.js';
import { isRemoval, type LeaseChange } from '../../table/change-log.js';
import { keyOf, type Lease } from '../../table/lease.js';
import type { Registry } from '../../table/registry.js';
import { type Entry, filterPages, Listing, type ListingPage } from './listing.js';
import { ServiceDisplay } from './service-display.js';

/** Eureka's own span, which its clients' polling intervals are chosen to fit. */
const DELTA_RETENTION_MS = 180_000;
const PURGE_INTERVAL_MS = 1000;
/** Beyond this the oldest changes go early. A client that missed them finds the hash wrong, and fetches all. */
const MAX_DELTA_ENTRIES = 100_000;

const looksAlike = (a: Instance, b: Instance): boolean =>
  a.status === b.status && a.metadata.weight === b.metadata.weight;

/** An `applications` document, not yet written. All three parts describe the same moment. */
export interface ListingDraft {
  readonly version: number;
  readonly hashcode: string;
  readonly pages: readonly ListingPage[];
}

/** Follows the change log to keep what Eureka's reads need: every instance, the recent changes, and the hash. */
export class Catalog {
  readonly close: Cancel;
  readonly #clock: Clock;
  readonly #all = new Listing();
  readonly #delta = new Listing();
  /** When each key in the delta last changed, oldest first. */
  readonly #changedAtMs = new Map<string, number>();
  readonly #tally = new StatusTally();
  readonly #displays = new Map<string, ServiceDisplay>();
  #deltaVersion: number;
  /** The same objects until the next change, so that what is written from them can be reused. */
  #selections: { all?: ListingDraft; delta?: ListingDraft } = {};

  constructor(registry: Registry, clock: Clock) {
    this.#clock = clock;
    // py-eureka-client skips a delta whose version it has just seen, so a restart must not count from 0.
    this.#deltaVersion = Math.floor(clock.wallMs() / 1000);
    for (const lease of registry.leases()) this.#follow({ kind: 'registered', lease });
    const unsubscribe = registry.log.subscribe((change) => this.#follow(change));
    const stopPurging = every(clock, PURGE_INTERVAL_MS, () => this.#purge());
    this.close = () => {
      unsubscribe();
      stopPurging();
    };
  }

  all(): ListingDraft {
    this.#selections.all ??= { version: 1, hashcode: this.#tally.hashcode, pages: this.#all.pages() };
    return this.#selections.all;
  }

  delta(): ListingDraft {
    this.#selections.delta ??= {
      version: this.#deltaVersion,
      hashcode: this.#tally.hashcode,
      pages: this.#delta.pages(),
    };
    return this.#selections.delta;
  }

  atAddress(field: 'vipAddress' | 'secureVipAddress', address: string): ListingDraft {
    const matches = ({ eureka, service }: Instance): boolean => {
      const addresses = eureka === undefined ? service : (eureka[field] ?? '');
      return addresses.includes(address) && addresses.split(',').includes(address);
    };
    const pages = filterPages(this.#all.pages(), ({ lease }) => matches(lease.instance));
    const tally = new StatusTally();
    for (const { instance } of pages.flat()) tally.replace(undefined, instance);
    return { version: -1, hashcode: tally.hashcode, pages };
  }

  service(service: string): ListingPage[] {
    return service.includes('/') ? [] : this.#all.pagesUnder(keyOf({ service, id: '' }));
  }

  entry(service: string, id: string): Entry | undefined {
    const entry = this.#all.get(keyOf({ service, id }));
    return entry?.lease.instance.id === id ? entry : undefined;
  }

  #follow({ kind, part, lease }: Pick<LeaseChange, 'kind' | 'part' | 'lease'>): void {
    const { service } = lease.instance;
    const key = keyOf(lease.instance);
    const before = this.#all.get(key);
    const display = this.#displays.get(service) ?? new ServiceDisplay();
    const affectsOthers = display.replace(
      before?.lease.instance,
      isRemoval(kind) ? undefined : lease.instance,
    );
    if (display.isEmpty) this.#displays.delete(service);
    else this.#displays.set(service, display);
    this.#selections = {};
    const instance = display.show(lease.instance);
    if (isRemoval(kind)) {
      this.#tally.replace(before?.instance, undefined);
      this.#all.delete(key);
      this.#addToDelta({ key, lease, instance, action: 'DELETED', evictedAt: this.#clock.wallMs() });
    } else if (part === 'suspicion' && before !== undefined && looksAlike(before.instance, instance)) {
      this.#all.put({ ...before, lease, instance });
    } else {
      this.#list(lease, instance, kind === 'registered' ? 'ADDED' : 'MODIFIED');
    }
    if (affectsOthers) this.#showAgain(service, display);
  }

  #showAgain(service: string, display: ServiceDisplay): void {
    for (const { lease, instance } of this.service(service).flat()) {
      const shown = display.show(lease.instance);
      if (!looksAlike(instance, shown)) this.#list(lease, shown, 'MODIFIED');
    }
  }

  #list(lease: Lease, instance: Instance, action: Action): void {
    const entry = { key: keyOf(instance), lease, instance, action, evictedAt: 0 };
    this.#tally.replace(this.#all.get(entry.key)?.instance, instance);
    this.#all.put(entry);
    this.#addToDelta(entry);
  }

  #addToDelta(entry: Entry): void {
    this.#delta.put(entry);
    this.#changedAtMs.delete(entry.key);
    this.#changedAtMs.set(entry.key, this.#clock.nowMs());
    this.#deltaVersion++;
  }

  #purge(): void {
    const keptFromMs = this.#clock.nowMs() - DELTA_RETENTION_MS;
    for (const [key, changedAtMs] of this.#changedAtMs) {
      if (changedAtMs >= keptFromMs && this.#changedAtMs.size <= MAX_DELTA_ENTRIES) return;
      this.#changedAtMs.delete(key);
      this.#delta.delete(key);
      this.#selections.delta = undefined;
    }
  }
}
