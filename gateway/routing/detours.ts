import { foldParameterName } from '../http/parameters.js';
import type { Segments } from '../http/pattern.js';
import type { Readings, RequestFacts, Watched } from '../http/readings.js';
import { foldCase, foldHeaderName } from '../http/spelling.js';
import { type Guards, missingGuard } from './guards.js';
import { firstOf, type PatternIndex } from './pattern-index.js';
import { type ConfiguredRoute, describeTarget, type Route } from './route.js';

/** The route that a request matched, and how many of its segments are kept from the target. */
interface Taken {
  readonly route: Route;
  readonly stripped: number;
}

/** The automatic routes, which are too many and too changeable to index. */
interface Automatic {
  /** What each of them inherits. */
  readonly guards: Guards;
  find(path: Segments): Route | undefined;
}

/**
 * Finds requests that walk around a guard: they match one route as they are spelt, but the target may read
 * them as a request of another, which has a guard that theirs has not.
 */
export class Detours {
  readonly #index: PatternIndex<ConfiguredRoute>;
  readonly #anyIsGuarded: boolean;
  readonly #automatic: Automatic;
  readonly #anyHasConditions: boolean;
  readonly watched: Watched;

  constructor(
    routes: readonly ConfiguredRoute[],
    index: PatternIndex<ConfiguredRoute>,
    automatic: Automatic,
  ) {
    this.#index = index;
    this.#anyIsGuarded = routes.some(({ guards }) => guards.size > 0);
    this.#automatic = automatic;
    const named = (key: 'headers' | 'query' | 'cookies'): string[] => [
      ...new Set(routes.flatMap(({ settings }) => Object.keys(settings[key] ?? {}))),
    ];
    this.watched = {
      headers: new Map(named('headers').map((name) => [foldHeaderName(name), name])),
      query: byFoldedName(named('query')),
      cookies: byFoldedName(named('cookies')),
    };
    this.#anyHasConditions = routes.some(({ conditions }) => conditions.length > 0);
  }

  /** The guarded route that the request may be meant for; undefined if there is none. */
  around(taken: Taken, readings: Readings, sent: RequestFacts): Route | undefined {
    const isOpened = missingGuard(this.#automatic.guards, taken.route.guards) !== undefined;
    if (!this.#anyIsGuarded && !isOpened) return undefined;
    const requests = this.#anyHasConditions ? readings.requests(this.watched) : [sent];
    for (const path of readings.paths) {
      const candidates = this.#index.matching(path, requests);
      const found = firstOf(candidates, (other) => isWalkedAround(other, taken, path, requests));
      if (found !== undefined) return found;
      const automatic = isOpened ? this.#automatic.find(path) : undefined;
      if (automatic !== undefined && leavesOpening(automatic, taken.route, path, requests)) return automatic;
    }
    return undefined;
  }
}

function byFoldedName(names: readonly string[]): Map<string, string[]> {
  const found = new Map<string, string[]>();
  for (const name of names) {
    const folded = foldParameterName(name);
    found.set(folded, [...(found.get(folded) ?? []), name]);
  }
  return found;
}

function isWalkedAround(
  other: ConfiguredRoute,
  { route, stripped }: Taken,
  path: Segments,
  requests: readonly RequestFacts[],
): boolean {
  if (other.settings === route.settings || missingGuard(other.guards, route.guards) === undefined)
    return false;
  const fitting = requests.filter((request) => meetsConditions(other, request));
  if (fitting.length === 0 || !other.matcher.resembles(path)) return false;
  // The target never sees what is stripped, so it cannot mistake that part for another.
  if (other.matcher.literalStart.some((part, at) => at < stripped && part !== path.segments[at]))
    return false;
  if (other.rank < route.rank) return haveOneTarget(other, route) || lacksRefusal(route, other);
  const spelling = respellings(path).find((candidate) => other.matcher.matches(candidate));
  return spelling === undefined
    ? haveOneTarget(other, route)
    : leavesOpening(other, route, spelling, fitting);
}

/** Changes to a request are meant for that route's target, so they matter to no other. */
function lacksRefusal(route: Route, other: Route): boolean {
  const refusing = [...other.guards].filter(([name]) => !/^request(Headers|Query) /.test(name));
  return missingGuard(new Map(refusing), route.guards) !== undefined;
}

/** A route that comes first opens what both of them match on purpose, and nothing else of their target. */
function leavesOpening(
  guarded: Route,
  open: Route,
  path: Segments,
  requests: readonly RequestFacts[],
): boolean {
  if (!haveOneTarget(guarded, open)) return false;
  return (
    open.patterns?.some((pattern) => pattern.matches(path)) === false ||
    !requests.every((request) => meetsConditions(open, request))
  );
}

function haveOneTarget(one: Route, other: Route): boolean {
  return describeTarget(one) === describeTarget(other);
}

function meetsConditions({ conditions }: Route, request: RequestFacts): boolean {
  return conditions.every(({ holds }) => holds(request));
}

function respellings({ segments, trailingSlash }: Segments): Segments[] {
  return [segments, segments.map(foldCase)].flatMap((spelt) => [
    { segments: spelt, trailingSlash },
    { segments: spelt, trailingSlash: !trailingSlash },
  ]);
}
