import type { Segments } from '../http/pattern.js';
import type { Readings, RequestFacts } from '../http/readings.js';
import { foldCase, foldHeaderName } from '../http/spelling.js';
import { missingGuard } from './guards.js';
import { firstOf, PatternIndex } from './pattern-index.js';
import { type ConfiguredRoute, describeTarget, type Route } from './route.js';

/** The route that a request matched, and how many of its segments are kept from the target. */
interface Taken {
  readonly route: Route;
  readonly stripped: number;
}

/**
 * Finds requests that walk around a guard: they match one route as they are spelt, but the target may read
 * them as a request of another, which has a guard that theirs has not.
 */
export class Detours {
  readonly #guarded = new PatternIndex<ConfiguredRoute>();
  readonly #anyHasConditions: boolean;
  /** The headers that routes match on, by their folded names. */
  readonly #watched = new Map<string, string>();

  /** `routes` are in order of rank. */
  constructor(routes: readonly ConfiguredRoute[]) {
    for (const route of routes) {
      if (route.guards.size > 0) this.#guarded.add(route, route.matcher, route.requirements);
      for (const name of Object.keys(route.settings.headers ?? {}))
        this.#watched.set(foldHeaderName(name), name);
    }
    this.#anyHasConditions = routes.some(({ conditions }) => conditions.length > 0);
  }

  /** The guarded route that the request may be meant for; undefined if there is none. */
  around(taken: Taken, readings: Readings, sent: RequestFacts): ConfiguredRoute | undefined {
    if (this.#guarded.isEmpty) return undefined;
    const requests = this.#anyHasConditions ? readings.requests(this.#watched) : [sent];
    for (const path of readings.paths) {
      for (const request of requests) {
        const found = firstOf(this.#guarded.matching(path, request.headers), (other) =>
          isWalkedAround(other, taken, path, request),
        );
        if (found !== undefined) return found;
      }
    }
    return undefined;
  }
}

function isWalkedAround(
  other: ConfiguredRoute,
  taken: Taken,
  path: Segments,
  request: RequestFacts,
): boolean {
  const { route, stripped } = taken;
  if (other === route || missingGuard(other.guards, route.guards) === undefined) return false;
  if (!other.matcher.resembles(path) || !other.conditions.every(({ holds }) => holds(request))) return false;
  // The target never sees what is stripped, so it cannot mistake that part for another.
  if (other.matcher.literalStart.some((part, at) => at < stripped && part !== path.segments[at]))
    return false;
  if (other.rank < route.rank) return true;
  if (describeTarget(other) !== describeTarget(route)) return false;
  // A route that comes first opens what both of them match on purpose.
  const spelling = respellings(path).find((candidate) => other.matcher.matches(candidate));
  return spelling === undefined || !takes(route, spelling, request);
}

function respellings({ segments, trailingSlash }: Segments): Segments[] {
  return [segments, segments.map(foldCase)].flatMap((spelt) => [
    { segments: spelt, trailingSlash },
    { segments: spelt, trailingSlash: !trailingSlash },
  ]);
}

/** An automatic route takes all that follows the part that it strips. */
function takes(route: Route, path: Segments, request: RequestFacts): boolean {
  return route.mismatch?.(path, request) === undefined;
}
