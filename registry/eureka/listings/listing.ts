import type { Action, EurekaRecord } from '../../../core/eureka/record.js';
import type { Instance } from '../../../core/instance.js';
import type { Lease } from '../../table/lease.js';

/** Some 60 kB of JSON: enough to compress well, and under a millisecond to write again after a change. */
const PAGE_CAPACITY = 64;

export interface Entry {
  /** The instance's `keyOf`, which sorts the instances of a service next to each other. */
  readonly key: string;
  readonly lease: Lease;
  /** The lease's instance as Eureka's clients are shown it. */
  readonly instance: Instance;
  readonly action: Action;
  /** Unix milliseconds, or 0 while it is registered. */
  readonly evictedAt: number;
}

export function recordOf({ lease, instance, action, evictedAt }: Omit<Entry, 'key'>): EurekaRecord {
  return { ...lease, instance, action, evictedAt };
}

/** A run of entries, never empty. A change makes a new page, so what is written from one stays true. */
export type ListingPage = readonly Entry[];

/** Entries sorted by key and cut into pages, whatever the size of each service. */
export class Listing {
  readonly #pages: ListingPage[] = [];

  /** The entries as they are now. Later changes do not show in the result. */
  pages(): ListingPage[] {
    return this.#pages.slice();
  }

  /** As `pages`, for the keys that begin with `prefix`. */
  pagesUnder(prefix: string): ListingPage[] {
    const candidates = this.#pages.slice(this.#indexFor(prefix), this.#indexFor(`${prefix}\uffff\uffff`) + 1);
    return filterPages(candidates, ({ key }) => key.startsWith(prefix));
  }

  get(key: string): Entry | undefined {
    return this.#pages[this.#indexFor(key)]?.find((entry) => entry.key === key);
  }

  put(entry: Entry): void {
    const index = this.#indexFor(entry.key);
    const page = this.#pages[index] ?? [];
    const at = firstNotBelow(page, entry.key, ({ key }) => key);
    const next = page.toSpliced(at, page[at]?.key === entry.key ? 1 : 0, entry);
    const half = PAGE_CAPACITY / 2;
    if (next.length <= PAGE_CAPACITY) this.#pages[index] = next;
    else this.#pages.splice(index, 1, next.slice(0, half), next.slice(half));
  }

  delete(key: string): void {
    const index = this.#indexFor(key);
    const rest = this.#pages[index]?.filter((entry) => entry.key !== key) ?? [];
    const following = this.#pages[index + 1];
    if (rest.length === 0) this.#pages.splice(index, 1);
    else if (following === undefined || rest.length + following.length > PAGE_CAPACITY / 2)
      this.#pages[index] = rest;
    else this.#pages.splice(index, 2, [...rest, ...following]);
  }

  /** The page that holds the key, or would. */
  #indexFor(key: string): number {
    const index = firstNotBelow(this.#pages, key, (page) => page.at(-1)?.key ?? '');
    return Math.max(0, Math.min(index, this.#pages.length - 1));
  }
}

/** A page that matches whole is kept as it is, and with it what has been written from it. */
export function filterPages(
  pages: readonly ListingPage[],
  matches: (entry: Entry) => boolean,
): ListingPage[] {
  return pages
    .map((page) => (page.every(matches) ? page : page.filter(matches)))
    .filter((page) => page.length > 0);
}

function firstNotBelow<Item>(sorted: readonly Item[], key: string, keyOf: (item: Item) => string): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    const item = sorted[middle];
    if (item !== undefined && keyOf(item) < key) low = middle + 1;
    else high = middle;
  }
  return low;
}
