import { LRUCache } from 'lru-cache';

/** Routes come and go with services, so their rows must not pile up. */
const MOST_ROWS = 20_000;

/** Copies end as `matched`, `mismatched` or `failed`; `skipped` ones were sampled but never sent. */
export interface ShadowStats {
  readonly route: string;
  readonly service: string;
  inFlight: number;
  matched: number;
  mismatched: number;
  failed: number;
  skipped: number;
}

interface VariantStats {
  readonly route: string;
  readonly variant: string;
  requests: number;
}

export interface EdgeStats {
  readonly shadows: ShadowStats[];
  readonly variants: VariantStats[];
}

/** Running totals of this process. They outlive the filters that add to them. */
export class Tallies {
  readonly #shadows = new Rows<ShadowStats>();
  readonly #variants = new Rows<VariantStats>();

  shadow(route: string, service: string): ShadowStats {
    const zero = { inFlight: 0, matched: 0, mismatched: 0, failed: 0, skipped: 0 };
    return this.#shadows.row(route, service, { route, service, ...zero });
  }

  variant(route: string, variant: string): VariantStats {
    return this.#variants.row(route, variant, { route, variant, requests: 0 });
  }

  snapshot(): EdgeStats {
    return { shadows: this.#shadows.copy(), variants: this.#variants.copy() };
  }
}

class Rows<Row extends object> {
  readonly #rows = new LRUCache<string, Row>({ maxSize: MOST_ROWS, sizeCalculation: () => 1 });

  row(route: string, name: string, initial: Row): Row {
    const key = `${route}\n${name}`;
    const known = this.#rows.get(key);
    if (known === undefined) this.#rows.set(key, initial);
    return known ?? initial;
  }

  copy(): Row[] {
    return [...this.#rows.values()].map((row) => ({ ...row }));
  }
}
