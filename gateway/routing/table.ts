import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import type { Settings } from '../../core/settings/schema/index.js';
import { HttpError } from '../http/errors.js';
import { RequestPath } from '../http/path.js';
import { PathPattern, type Segments, segmentsOf } from '../http/pattern.js';
import { AutomaticRoutes } from './automatic.js';
import {
  automaticRoute,
  CATCH_ALL,
  type ChainFor,
  type ConfiguredRoute,
  configuredRoute,
  describeTarget,
  isGuarded,
  pathOf,
  type RequestFacts,
  type Route,
} from './route.js';

export interface Match {
  readonly route: Route;
  /** What was matched: the path after the context and servlet paths. */
  readonly path: RequestPath;
  readonly upstreamPath: string;
  /** The global prefix and what the route strips, as the caller spelt them. */
  readonly prefix: string;
}

/** The one refusal for a path that is unknown or ignored, so that a caller cannot tell which. */
const noRoute = (cause?: string): HttpError => new HttpError(404, 'No route matches this path.', { cause });

/** Decides where a request goes. It is built whole from settings; only its automatic routes change after. */
export class RouteTable {
  readonly automatic: AutomaticRoutes;
  /** In the order they are tried, with any `/**` last. */
  readonly configured: readonly ConfiguredRoute[];
  readonly #gateway: GatewaySettings;
  readonly #contextPath: readonly string[];
  readonly #servletPath: readonly string[];
  readonly #prefix: readonly string[];
  readonly #ignored: readonly PathPattern[];
  /** Routes by their first segment after the global prefix, so that a request tries only those that can match. */
  readonly #byFirstSegment = new Map<string, ConfiguredRoute[]>();
  readonly #anyFirstSegment: ConfiguredRoute[] = [];

  constructor({ gateway, instance }: Settings, chainFor: ChainFor) {
    const { routes } = gateway;
    this.#gateway = gateway;
    this.#contextPath = segmentsOf(gateway.contextPath).segments;
    this.#servletPath = segmentsOf(gateway.servletPath).segments;
    this.#prefix = segmentsOf(gateway.prefix).segments;
    this.#ignored = gateway.ignoredPatterns.map((pattern) => new PathPattern(pattern));
    this.automatic = new AutomaticRoutes(gateway, instance.service, (service, path) =>
      automaticRoute(service, path, routes.length, gateway, chainFor),
    );
    this.configured = routes
      .map((route, at) =>
        configuredRoute(route, pathOf(route) === CATCH_ALL ? routes.length + 1 + at : at, gateway, chainFor),
      )
      .sort((a, b) => a.rank - b.rank);
    for (const route of this.configured) this.#bucketFor(route).push(route);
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
  match(written: string, request: RequestFacts): Match {
    const path = this.normalise(written);
    this.#refuseIgnored(path);
    const route = path.startsWith(this.#prefix) ? this.#firstMatch(path, request) : undefined;
    if (route === undefined) throw noRoute();
    const stripped = this.#prefix.length + route.strippedSegments;
    if (path.trailingSlash || path.hidesSegments) this.#refuseAmbiguous(path, stripped, route, request);
    const cut = path.endOf(stripped);
    const keptPrefix = this.#gateway.stripPrefix ? '' : this.#gateway.prefix;
    const upstreamPath = route.basePath + keptPrefix + path.encoded.slice(cut) || '/';
    return { route, path, upstreamPath, prefix: path.encoded.slice(0, cut) };
  }

  #firstMatch(path: Segments, request: RequestFacts): Route | undefined {
    const named = this.#byFirstSegment.get(path.segments[this.#prefix.length] ?? '');
    let best: Route | undefined = named && firstOf(named, path, request, Number.POSITIVE_INFINITY);
    if (best === undefined) best = this.automatic.find(path.segments, this.#prefix.length);
    return firstOf(this.#anyFirstSegment, path, request, best?.rank ?? Number.POSITIVE_INFINITY) ?? best;
  }

  #refuseIgnored(path: Segments): void {
    for (const pattern of this.#ignored) {
      if (pattern.matches(path)) throw noRoute(`it matches the ignored pattern ${pattern.text}`);
    }
  }

  /** Stops a spelling that matches one route here, but that the target may take for another route's path. */
  #refuseAmbiguous(path: RequestPath, stripped: number, route: Route, request: RequestFacts): void {
    const reading = path.lenientReading(stripped);
    this.#refuseIgnored(reading);
    const other = this.#firstMatch(reading, request);
    if (other === undefined || other === route) return;
    // A trailing slash is an ordinary way to tell two routes apart, so it matters only beside a guard.
    const matters = path.hidesSegments || isGuarded(other.settings);
    if (matters && (other.rank < route.rank || describeTarget(other) === describeTarget(route))) {
      const cause = `it matches route ${route.id}, but the target may read it as a path of route ${other.id}`;
      throw new HttpError(400, 'The path can be read in two ways that lead to different routes.', { cause });
    }
  }

  #bucketFor(route: ConfiguredRoute): ConfiguredRoute[] {
    const first = route.matcher.literalStart[this.#prefix.length];
    if (first === undefined) return this.#anyFirstSegment;
    const bucket = this.#byFirstSegment.get(first) ?? [];
    this.#byFirstSegment.set(first, bucket);
    return bucket;
  }
}

function firstOf(
  routes: readonly ConfiguredRoute[],
  path: Segments,
  request: RequestFacts,
  beforeRank: number,
): Route | undefined {
  for (const route of routes) {
    if (route.rank > beforeRank) break;
    if (route.mismatch(path, request) === undefined) return route;
  }
  return undefined;
}
