import { SettingsError } from '../../core/errors.js';
import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import type { Settings } from '../../core/settings/schema/index.js';
import type { Filter } from '../filters/filter.js';
import { HttpError } from '../http/errors.js';
import { RequestPath } from '../http/path.js';
import { PathPattern, type Segments, writtenSegments } from '../http/pattern.js';
import { Readings, type RequestFacts } from '../http/readings.js';
import { GuardedAreas } from './areas.js';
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
  configuredRoutes,
  describeTarget,
  type Route,
  UNROUTED,
  variablesOf,
  withholding,
} from './route.js';
import { weightConditions } from './weights.js';

export interface Match {
  readonly route: Route;
  /** What was matched: the path after the context and servlet paths. */
  readonly path: RequestPath;
  readonly readings: Readings;
  readonly request: RequestFacts;
  readonly upstreamPath: string;
  /** The global prefix and what the route strips, as the caller spelt them. */
  readonly prefix: string;
  /** For a gRPC call that goes by its authority: the start of the path that it stands for. */
  readonly authorityPrefix?: string;
}

/** Keeps `check` linear where thousands of routes differ only in what the index does not know. */
const MOST_COMPARED = 64;

/** The one refusal for a path that is unknown or ignored, so that a caller cannot tell which. */
export const noRoute = (cause?: string): HttpError =>
  new HttpError(404, 'No route matches this path.', { cause });

const twoReadings = (cause: string): HttpError =>
  new HttpError(400, 'The path can be read in two ways that lead to different routes.', { cause });

/** Decides where a request goes. It is built whole from settings; only its automatic routes change after. */
export class RouteTable {
  readonly automatic: AutomaticRoutes;
  /** In the order they are tried, with any `/**` last. */
  readonly configured: readonly ConfiguredRoute[];
  /** The route of a request that matches none. */
  readonly unrouted: Route;
  readonly automaticRank: number;
  /** Whether `match` has to be given a request's `circumstances`. */
  readonly needsCircumstances: boolean;
  readonly areas: GuardedAreas;
  readonly gateway: GatewaySettings;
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
    const parts = {
      gateway,
      chainFor,
      withheld,
      ownFilters: byRoute(filters),
      weights: weightConditions(routes),
    };
    this.automaticRank = automaticRank(gateway);
    this.gateway = gateway;
    this.#contextPath = writtenSegments(gateway.contextPath);
    this.#servletPath = writtenSegments(gateway.servletPath);
    this.#prefix = writtenSegments(gateway.prefix);
    for (const text of gateway.ignoredPatterns) {
      const pattern = new PathPattern(text);
      this.#ignored.add(pattern, pattern);
    }
    // Automatic routes are made on first use, and a fault in their settings must show now.
    if (gateway.automaticRoutes.each) automaticRoute('', [], 0, parts);
    this.unrouted = { ...UNROUTED, chain: chainFor(UNROUTED.settings) };
    this.automatic = new AutomaticRoutes(gateway, instance.service, (service, path) =>
      automaticRoute(service, path, this.automaticRank, parts),
    );
    this.configured = routes
      .flatMap((route, at) =>
        configuredRoutes(route, (path) => (path === CATCH_ALL ? routes.length + 1 + at : at), parts),
      )
      .sort((a, b) => a.rank - b.rank);
    for (const route of this.configured) this.#index.add(route, route.matcher, route.requirements);
    this.needsCircumstances = this.configured.some(({ conditions }) =>
      conditions.some(({ needsCircumstances }) => needsCircumstances),
    );
    this.areas = new GuardedAreas(gateway, this.configured, this.#index);
    this.#detours = new Detours(this.configured, this.#index, {
      guards: guardsOf({ ...gateway.automaticRoutes.each, ...UNROUTED.settings }, gateway, []),
      find: ({ segments }) => this.automatic.find(segments, this.#prefix.length),
    });
  }

  /** Every route, in the order they are tried. */
  all(): Route[] {
    return [...this.configured, ...this.automatic.all()].sort((a, b) => a.rank - b.rank);
  }

  /** The path as routes see it. Throws a 400 for an unsafe one, and a 404 for one outside the context path. */
  normalise(written: string): RequestPath {
    let path = RequestPath.parse(written, this.gateway.removeSemicolonContent);
    if (this.#contextPath.length > 0) {
      if (!path.startsWith(this.#contextPath)) throw noRoute(`it is outside ${this.gateway.contextPath}`);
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
    const keptPrefix = this.gateway.stripPrefix ? '' : this.gateway.prefix;
    const sent = path.encoded.slice(cut);
    const own = route.rewrite?.apply(sent || '/', variablesOf(route, path, request)) ?? sent;
    const upstreamPath = route.basePath + keptPrefix + own || '/';
    if (isConfigured(route)) this.#refuseEntry(route, upstreamPath, readings, request);
    if (route.rewrite) readings.addRewritten(RequestPath.parse(path.encoded.slice(0, cut) + own));
    const prefix = path.encoded.slice(0, cut) + (route.rewrite ? removedStart(sent, own) : '');
    return { route, path, readings, request, upstreamPath, prefix };
  }

  /** The route that a path would meet first, before anything is refused. */
  firstRouteFor(sent: RequestPath, request: RequestFacts): Route | undefined {
    const path = sent.startsWith(this.#contextPath) ? this.normalise(sent.encoded) : undefined;
    return path?.startsWith(this.#prefix) ? this.#firstMatch(path, request) : undefined;
  }

  /** Sends a path as it came. `alias` is its other name, which the match has not looked at, and is checked here. */
  unstripped(match: Match, sent: RequestPath, alias: RequestPath, viaTrustedProxy: boolean): Match {
    const { route, request, readings } = match;
    const upstreamPath = route.basePath + sent.encoded;
    const aliasReadings = new Readings(alias, 0, request, viaTrustedProxy);
    for (const reading of aliasReadings.paths) this.#refuseIgnored(reading);
    if (isConfigured(route)) {
      this.#refuseDetour(route, 0, aliasReadings, request);
      this.#refuseEntry(route, upstreamPath, readings, request);
    }
    readings.addRewritten(alias);
    return { ...match, upstreamPath, prefix: '' };
  }

  /** The first route that takes every path of a pattern, with these headers, and passes the test. */
  firstCovering(
    pattern: PathPattern,
    headers: RequestFacts['headers'],
    passes: (route: ConfiguredRoute) => boolean,
  ): ConfiguredRoute | undefined {
    const candidates = this.#index.covering(pattern, headers);
    return firstOf(candidates, (route) => passes(route) && route.matcher.covers(pattern), MOST_COMPARED);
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
    if (configured !== undefined && configured.rank < this.automaticRank) return configured;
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
    if (this.#answersItself(route, request)) return;
    const guard = missingGuard(other.guards, route.guards);
    throw twoReadings(
      `it matches route ${route.id}, but the target may read it as a request of route ${other.id}, which has ${guard}`,
    );
  }

  #refuseEntry(
    route: ConfiguredRoute,
    upstreamPath: string,
    readings: Readings,
    request: RequestFacts,
  ): void {
    if (this.areas.isEmpty) return;
    const area = this.areas.entered(route, upstreamPath, () => readings.requests(this.#detours.watched));
    if (area === undefined || this.#answersItself(route, request)) return;
    const leads = `route ${route.id} would send it to ${upstreamPath}`;
    if (area.route === undefined)
      throw noRoute(`${leads}, which the ignored pattern ${area.ignored?.text} closes`);
    const guard = missingGuard(area.route.guards, route.guards);
    throw twoReadings(`${leads}, which belongs to route ${area.route.id}, which has ${guard}`);
  }

  /** No target reads a preflight that the gateway answers. */
  #answersItself({ settings }: Route, request: RequestFacts): boolean {
    return Boolean(preflightMethod(request) && (settings.cors ?? this.gateway.cors));
  }

  /** Hidden segments are refused also where no guard is known, as the other route may exist to keep them away. */
  #refuseAmbiguous(reading: Segments, route: Route, request: RequestFacts): void {
    const other = this.#firstMatch(reading, request);
    if (other === undefined || other.settings === route.settings) return;
    if (other.rank < route.rank || describeTarget(other) === describeTarget(route)) {
      throw twoReadings(
        `it matches route ${route.id}, but the target may read it as a path of route ${other.id}`,
      );
    }
  }
}

function isConfigured(route: Route): route is ConfiguredRoute {
  return !route.automatic;
}

/** After every configured route but those at `/**`, unless the settings name one that they go before. */
function automaticRank({ routes, automaticRoutes: { before } }: GatewaySettings): number {
  if (before === undefined) return routes.length;
  const at = routes.findIndex(({ id }) => id === before);
  if (at < 0 && routes.length > 0)
    throw new SettingsError(`gateway.automaticRoutes.before: no route has the id ${before}.`);
  return at - 0.25;
}

/** What a rewrite took from the start of a path, if that is all it did. */
function removedStart(sent: string, rewritten: string): string {
  const [whole, end] = [sent.replace(/\/$/, ''), rewritten.replace(/\/$/, '')];
  return whole.endsWith(end) ? whole.slice(0, whole.length - end.length) : '';
}

function byRoute(filters: readonly Filter[]): Map<string, Filter[]> {
  const found = new Map<string, Filter[]>();
  for (const filter of filters.filter(({ phase }) => phase === 'pre' || phase === 'route')) {
    for (const id of filter.routes ?? []) found.set(id, [...(found.get(id) ?? []), filter]);
  }
  return found;
}
