import { type Filter, PHASES } from '../filters/filter.js';

/** A route's filters, in the order they run. `before` is the `pre` filters, then the `route` filters. */
export interface Chain {
  readonly before: readonly Filter[];
  readonly post: readonly Filter[];
  readonly error: readonly Filter[];
}

/** By phase, then by order. Equals keep their places. */
export function inRunningOrder(filters: readonly Filter[]): Filter[] {
  return filters.toSorted(
    (a, b) => PHASES.indexOf(a.phase) - PHASES.indexOf(b.phase) || (a.order ?? 0) - (b.order ?? 0),
  );
}

export function chainOf(filters: readonly Filter[]): Chain {
  const ordered = inRunningOrder(filters);
  return {
    before: ordered.filter(({ phase }) => phase === 'pre' || phase === 'route'),
    post: ordered.filter(({ phase }) => phase === 'post'),
    error: ordered.filter(({ phase }) => phase === 'error'),
  };
}
