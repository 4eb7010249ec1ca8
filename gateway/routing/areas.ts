import { isDeepStrictEqual } from 'node:util';
import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import { RequestPath } from '../http/path.js';
import { ANY_SEGMENTS, PathPattern, takesAny, withoutVariables, writtenSegments } from '../http/pattern.js';
import { pathReadings, type RequestFacts } from '../http/readings.js';
import { type Guards, missingGuard } from './guards.js';
import { PatternIndex } from './pattern-index.js';
import { type ConfiguredRoute, describeTarget, serviceOf } from './route.js';

/** Paths of a target, in its own terms, that the gateway guards or ignores. */
export interface Area {
  readonly paths: PathPattern;
  /** Undefined for an ignored pattern. */
  readonly route?: ConfiguredRoute;
  readonly ignored?: PathPattern;
}

/** The guards that say who may call. A route has to name these itself to do without them. */
const ACCESS = ['auth', 'allow'] as const;

/**
 * Finds rewrites that lead around a guard. A rewrite gives the paths of a target a second public name, so
 * routes are compared by what they send, where `Detours` compares what they match.
 */
export class GuardedAreas {
  readonly #gateway: GatewaySettings;
  /** By target, for those that some route reaches through a rewrite. */
  readonly #areas = new Map<string, PatternIndex<Area>>();
  readonly #images = new Map<ConfiguredRoute, PathPattern>();

  constructor(
    gateway: GatewaySettings,
    routes: readonly ConfiguredRoute[],
    index: PatternIndex<ConfiguredRoute>,
  ) {
    this.#gateway = gateway;
    /** One route for each target and base path. */
    const rewriting = new Map<string, ConfiguredRoute>();
    for (const route of routes) {
      if (route.rewrite === undefined || !reachesTarget(route)) continue;
      rewriting.set(describeTarget(route), route);
      this.#areas.set(targetOf(route), new PatternIndex());
    }
    if (this.#areas.size === 0) return;
    const add = (route: ConfiguredRoute, area: Area): void =>
      this.#areas.get(targetOf(route))?.add(area, area.paths);
    for (const route of routes) {
      if (route.guards.size === 0 || !this.#areas.has(targetOf(route))) continue;
      const paths = this.#imageOf(route);
      // A route to all of a target is one door among several, and says nothing about any part of it.
      const isPart = this.#namesPart(paths, route) || (route.conditions.length > 0 && hasAccessGuard(route));
      if (isPart) add(route, { paths, route });
    }
    for (const ignored of gateway.ignoredPatterns.map((text) => new PathPattern(text))) {
      // As it is written, it closes the paths that a route without stripping would send.
      const isUnderPrefix = new PathPattern(`${gateway.prefix}/**`).covers(ignored);
      for (const route of rewriting.values()) {
        const unchanged = { ...route, rewrite: undefined };
        add(route, { paths: isUnderPrefix ? this.#image(unchanged, ignored) : ignored, ignored });
      }
      for (const route of index.covering(ignored).flat()) {
        if (!route.matcher.covers(ignored)) continue;
        const paths = this.#image(route, ignored);
        if (this.#namesPart(paths, route)) add(route, { paths, ignored });
      }
    }
  }

  get isEmpty(): boolean {
    return this.#areas.size === 0;
  }

  /** The area that a request would enter without its guard. */
  entered(route: ConfiguredRoute, upstreamPath: string, requests: () => RequestFacts[]): Area | undefined {
    const areas = this.#areas.get(targetOf(route));
    if (areas === undefined || areas.isEmpty) return undefined;
    for (const path of pathReadings(RequestPath.parse(upstreamPath), 0)) {
      const found = areas
        .matching(path)
        .flat()
        .find((area) => area.paths.resembles(path) && this.#isClosedTo(route, area) && fits(area, requests));
      if (found !== undefined) return found;
    }
    return undefined;
  }

  /** A route that guards all that this one leads to, and so has every request of it refused. */
  enclosing(route: ConfiguredRoute): ConfiguredRoute | undefined {
    const areas = this.#areas.get(targetOf(route));
    if (areas === undefined || areas.isEmpty) return undefined;
    return areas
      .covering(this.#imageOf(route))
      .flatMap((list) => list.slice(0, 8))
      .find((area) => this.#encloses(area, route) && this.#isClosedTo(route, area))?.route;
  }

  #isClosedTo(route: ConfiguredRoute, area: Area): boolean {
    const other = area.route;
    if (other === undefined) return route.rewrite !== undefined && !this.#encloses(area, route);
    if (other.settings === route.settings || !(route.rewrite ?? other.rewrite)) return false;
    const wanted = new Map(other.guards);
    // Each route counts by itself, but a second route with the same limit is no way around it.
    if (route.settings.rateLimit && isDeepStrictEqual(route.settings.rateLimit, other.settings.rateLimit))
      wanted.delete('rateLimit');
    if (missingGuard(wanted, route.guards) === undefined) return false;
    // Where the operator, and not the caller, has chosen the area, the route may have guards of its own.
    const unnamed = ACCESS.filter((name) => route.settings[name] === undefined);
    return (
      !this.#encloses(area, route) || missingGuard(only(other.guards, unnamed), route.guards) !== undefined
    );
  }

  #encloses({ paths, route: other }: Area, route: ConfiguredRoute): boolean {
    const image = this.#imageOf(route);
    const isConditional = other !== undefined && other.conditions.length > 0;
    const { length } = paths.literalStart;
    // `/a/b/**` is a choice within `/a/*`, although it reaches deeper.
    const isNarrower =
      image.literalStart.length > length &&
      paths.parts.slice(length).every((part) => part === ANY_SEGMENTS || takesAny(part));
    const isOnePath = image.literalStart.length === image.parts.length && image.parts.length > length;
    return (
      (paths.covers(image) || isNarrower) && (!isConditional || isOnePath || route.conditions.length > 0)
    );
  }

  #namesPart({ parts }: PathPattern, { basePath }: ConfiguredRoute): boolean {
    const start = writtenSegments(basePath + (this.#gateway.stripPrefix ? '' : this.#gateway.prefix)).length;
    return parts.slice(start).some((part) => /[^*]/.test(withoutVariables(part, '*')));
  }

  #imageOf(route: ConfiguredRoute): PathPattern {
    const image = this.#images.get(route) ?? this.#image(route, route.matcher);
    this.#images.set(route, image);
    return image;
  }

  /** What the target gets for the paths of a pattern that lies within the route's own. */
  #image(route: ConfiguredRoute, { parts }: PathPattern): PathPattern {
    const { prefix, stripPrefix } = this.#gateway;
    const own = parts.slice(writtenSegments(prefix).length + route.strippedSegments);
    const written = `/${own.join('/')}`.replaceAll('%', '%25');
    const variables = new Map(
      route.variableNames.map((name) => [name, name === route.matcher.restName ? ['**'] : '*']),
    );
    const rewritten = route.rewrite
      ?.image(withoutVariables(written, '*').replaceAll('?', '*'), variables)
      .replace(/[{}]|%(2a|3f|7b|7d)/gi, '*')
      .replace(/\/\.\.(?=\/|$)/g, '/*')
      // Within a segment, `**` stands for text that may have slashes in it.
      .replace(/[^/]+/g, (part) => (part === '**' ? part : part.replace(/\*{2,}.*/, '*/**')));
    return new PathPattern(route.basePath + (stripPrefix ? '' : prefix) + (rewritten ?? written));
  }
}

function reachesTarget({ target, settings }: ConfiguredRoute): boolean {
  return target.kind !== 'service' || serviceOf(settings) !== undefined;
}

/** Routes to different paths of one server share it. */
function targetOf(route: ConfiguredRoute): string {
  const { target } = route;
  if (target.kind === 'service') return describeTarget(route);
  return target.kind === 'url' ? target.origin : 'forward:';
}

function fits({ route }: Area, requests: () => RequestFacts[]): boolean {
  if (route === undefined || route.conditions.length === 0) return true;
  return requests().some((request) => route.conditions.every(({ holds }) => holds(request)));
}

function only(guards: Guards, names: readonly string[]): Guards {
  return new Map([...guards].filter(([name]) => names.includes(name)));
}

function hasAccessGuard({ guards }: ConfiguredRoute): boolean {
  return [...guards.keys()].some((name) => /^(auth|allow|deny|mock|the filter .*)$/.test(name));
}
