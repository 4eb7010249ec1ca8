import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import type { Settings } from '../../core/settings/schema/index.js';
import type { Filter } from '../filters/filter.js';
import { HttpError } from '../http/errors.js';
import { RequestPath } from '../http/path.js';
import { PathPattern, type Segments, writtenSegments } from '../http/pattern.js';
import { Readings, type RequestFacts } from '../http/readings.js';
import { AutomaticRoutes } from './automatic.js';
import { preflightMethod } from './conditions.js';
import { Detours } from './detours.js';
import { guardsOf, missingGuard } from './guards.js';
import { firstOf, PatternIndex } from './pattern-index.js';
import {
  automaticRoute,
  CATCH_ALL,
  type ChainFor,
  type ConfiguredRoute,
  configuredRoute,
  describeTarget,
  pathOf,
  type Route,
  UNROUTED,
  withholding,
} from './route.js';

export interface Match {
  readonly route: Route;
  /** What was matched: the path after the context and servlet paths. */
  readonly path: RequestPath;
  readonly readings: Readings;
  readonly upstreamPath: string;
  /** The global prefix and what the route strips, as the caller spelt them. */
  readonly prefix: string;
}

/** The one refusal for a path that is unknown or ignored, so that a caller cannot tell which. */
const noRoute = (cause?: string): HttpError => new HttpError(404, 'No route matches this path.', { cause });

const twoReadings = (cause: string): HttpError =>
  new HttpError(400, 'The path can be read in two ways that lead to different routes.', { cause });

/** Decides where a request goes. It is built whole from settings; only its automatic routes change after. */
export class RouteTable {
  readonly automatic: AutomaticRoutes;
  /** In the order they are tried, with any `/**` last. */
  readonly configured: readonly ConfiguredRoute[];
  /** The route of a request that matches none. */
  readonly unrouted: Route;
  readonly #gateway: GatewaySettings;
  readonly #contextPath: readonly string[];
  readonly #servletPath: readonly string[];
  readonly #prefix: readonly string[];
  readonly #ignored = new PatternIndex<PathPattern>();
  readonly #index = new PatternIndex<ConfiguredRoute>();
  readonly #detours: Detours;

  /** `filters` are the user's own. */
  constructor({ gateway, instance }: Settings, chainFor: ChainFor, filters: readonly Filter[] = []) {
    const { routes } = gateway;
    const withheld = withholding(gateway.sensitiveHeaders, gateway);
    const parts = { gateway, chainFor, withheld, ownFilters: byRoute(filters) };
    this.#gateway = gateway;
    this.#contextPath = writtenSegments(gateway.contextPath);
    this.#servletPath = writtenSegments(gateway.servletPath);
    this.#prefix = writtenSegments(gateway.prefix);
    for (const text of gateway.ignoredPatterns) {
      const pattern = new PathPattern(text);
      this.#ignored.add(pattern, pattern);
    }
    this.unrouted = { ...UNROUTED, chain: chainFor(UNROUTED.settings) };
    this.automatic = new AutomaticRoutes(gateway, instance.service, (service, path) =>
      automaticRoute(service, path, routes.length, parts),
    );
    this.configured = routes
      .map((route, at) =>
        configuredRoute(route, pathOf(route) === CATCH_ALL ? routes.length + 1 + at : at, parts),
      )
      .sort((a, b) => a.rank - b.rank);
    for (const route of this.configured) this.#index.add(route, route.matcher, route.requirements);
    this.#detours = new Detours(this.configured, this.#index, {
      guards: guardsOf(UNROUTED.settings, gateway, []),
      find: ({ segments }) => this.automatic.find(segments, this.#prefix.length),
    });
  }

  /** Every route, in the order they are tried. */
  all(): Route[] {
    return [...this.configured, ...this.automatic.all()].sort((a, b) => a.rank - b.rank);
  }

  /** The path as routes see it. Throws a 400 for an unsafe one, and a 404 for one outside the context path. */
  normalise(written: string): RequestPath {
    let path = RequestPath.parse(written, this.#gateway.removeSemicolonContent);
    if (this.#contextPath.length > 0) {
      if (!path.startsWith(this.#contextPath)) throw noRoute(`it is outside ${this.#gateway.contextPath}`);
      path = path.withoutFirst(this.#contextPath.length);
    }
    const hasServletPath = this.#servletPath.length > 0 && path.startsWith(this.#servletPath);
    return hasServletPath ? path.withoutFirst(this.#servletPath.length) : path;
  }

  /** Throws a 400 or a 404, whose `cause` may tell an operator more than the message tells the caller. */
  match(written: string, request: RequestFacts, viaTrustedProxy = false): Match {
    const path = this.normalise(written);
    this.#refuseIgnored(path);
    const route = path.startsWith(this.#prefix) ? this.#firstMatch(path, request) : undefined;
    if (route === undefined) throw noRoute();
    const stripped = this.#prefix.length + route.strippedSegments;
    const readings = new Readings(path, stripped, request, viaTrustedProxy);
    if (!this.#ignored.isEmpty)
      for (const other of readings.paths) if (other !== path) this.#refuseIgnored(other);
    this.#refuseDetour(route, stripped, readings, request);
    if (path.hidesSegments) this.#refuseAmbiguous(path.lenientReading(stripped), route, request);
    const cut = path.endOf(stripped);
    const keptPrefix = this.#gateway.stripPrefix ? '' : this.#gateway.prefix;
    const upstreamPath = route.basePath + keptPrefix + path.encoded.slice(cut) || '/';
    return { route, path, readings, upstreamPath, prefix: path.encoded.slice(0, cut) };
  }

  /** The first route that takes every path of a pattern, with these headers, and passes the test. */
  firstCovering(
    pattern: PathPattern,
    headers: RequestFacts['headers'],
    passes: (route: ConfiguredRoute) => boolean,
  ): ConfiguredRoute | undefined {
    const candidates = this.#index.covering(pattern, headers);
    return firstOf(candidates, (route) => passes(route) && route.matcher.covers(pattern));
  }

  /** An ignored pattern that takes every path of this one. */
  ignoring(pattern: PathPattern): PathPattern | undefined {
    return this.#ignored
      .covering(pattern)
      .flat()
      .find((ignored) => ignored.covers(pattern));
  }

  #firstMatch(path: Segments, request: RequestFacts): Route | undefined {
    const candidates = this.#index.matching(path, [request]);
    const configured = firstOf(candidates, (route) => route.mismatch(path, request) === undefined);
    // Only a route at `/**` ranks after the automatic ones.
    if (configured !== undefined && configured.rank < this.configured.length) return configured;
    return this.automatic.find(path.segments, this.#prefix.length) ?? configured;
  }

  #refuseIgnored(path: Segments): void {
    for (const patterns of this.#ignored.matching(path)) {
      const pattern = patterns.find((candidate) => candidate.resembles(path));
      if (pattern !== undefined) throw noRoute(`it matches the ignored pattern ${pattern.text}`);
    }
  }

  #refuseDetour(route: Route, stripped: number, readings: Readings, request: RequestFacts): void {
    const other = this.#detours.around({ route, stripped }, readings, request);
    if (other === undefined) return;
    // The gateway answers such a preflight itself, so no target reads it.
    if (preflightMethod(request) && (route.settings.cors ?? this.#gateway.cors)) return;
    const guard = missingGuard(other.guards, route.guards);
    throw twoReadings(
      `it matches route ${route.id}, but the target may read it as a request of route ${other.id}, which has ${guard}`,
    );
  }

  /** Hidden segments are refused also where no guard is known, as the other route may exist to keep them away. */
  #refuseAmbiguous(reading: Segments, route: Route, request: RequestFacts): void {
    const other = this.#firstMatch(reading, request);
    if (other === undefined || other === route) return;
    if (other.rank < route.rank || describeTarget(other) === describeTarget(route)) {
      throw twoReadings(
        `it matches route ${route.id}, but the target may read it as a path of route ${other.id}`,
      );
    }
  }
}

function byRoute(filters: readonly Filter[]): Map<string, Filter[]> {
  const found = new Map<string, Filter[]>();
  for (const filter of filters.filter(({ phase }) => phase === 'pre' || phase === 'route')) {
    for (const id of filter.routes ?? []) found.set(id, [...(found.get(id) ?? []), filter]);
  }
  return found;
}
