import { messageOf, SettingsError } from '../../core/errors.js';
import { edgeTargets } from '../../core/settings/schema/edge.js';
import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import { wildcard } from '../../core/wildcard.js';
import { segmentsOf } from '../http/pattern.js';
import { type Route, serviceOf } from './route.js';

interface Entry {
  readonly service: string;
  readonly path: readonly string[];
  /** Made on first use, so that 10,000 idle services cost a map entry each. */
  route?: Route;
}

/** The routes that services get by being discovered. Finding one never scans them. */
export class AutomaticRoutes {
  readonly #byPath = new Map<string, Entry>();
  readonly #closed = new Map<string, string>();
  readonly #ignored: readonly ((service: string) => boolean)[];
  readonly #pathFor: (service: string) => readonly string[];
  readonly #make: (service: string, path: readonly string[]) => Route;
  #deepest = 1;

  constructor(
    gateway: GatewaySettings,

    ownService: string | undefined,
    make: (service: string, path: readonly string[]) => Route,
  ) {
    this.#ignored = gateway.ignoredServices.map((pattern) => wildcard(pattern));
    const pathFor = nameMapper(gateway.automaticRoutes);
    this.#pathFor = gateway.automaticRoutes.upperCase ? (service) => pathFor(service.toUpperCase()) : pathFor;
    this.#make = make;
    if (ownService !== undefined && !gateway.automaticRoutes.ownService) {
      this.#closed.set(ownService.toLowerCase(), 'it is the gateway itself');
    }
    if (gateway.automaticRoutes.routeTargets) return;
    for (const service of edgeTargets(gateway)) this.#closed.set(service, 'it is a split or shadow target');
    for (const route of gateway.routes) {
      for (const service of servicesOf(route)) this.#closed.set(service, `route ${route.id} leads to it`);
    }
  }

  /** Why a service gets no automatic route; undefined if it does get one. */
  whyClosed(service: string): string | undefined {
    return this.#ignored.some((test) => test(service))
      ? 'it is in ignoredServices'
      : this.#closed.get(service);
  }

  pathOf(service: string): string {
    return `/${this.#pathFor(service).join('/')}`;
  }

  add(service: string): void {
    const path = this.#pathFor(service);
    const key = path.join('/');
    if (path.length === 0 || this.#byPath.has(key) || this.whyClosed(service) !== undefined) return;
    this.#byPath.set(key, { service, path });
    this.#deepest = Math.max(this.#deepest, path.length);
  }

  remove(service: string): void {
    const key = this.#pathFor(service).join('/');
    if (this.#byPath.get(key)?.service === service) this.#byPath.delete(key);
  }

  /** The route with the longest path that the segments, from `start` on, begin with. */
  find(segments: readonly string[], start: number): Route | undefined {
    for (let depth = this.#deepest; depth > 0; depth--) {
      const key = depth === 1 ? segments[start] : segments.slice(start, start + depth).join('/');
      const entry = this.#byPath.get(key ?? '');
      // The depth differs when one segment holds an encoded slash.
      if (entry?.path.length === depth && start + depth <= segments.length) return this.#routeOf(entry);
    }
    return undefined;
  }

  /** A service's own route, if it has one. */
  of(service: string): Route | undefined {
    const entry = this.#byPath.get(this.#pathFor(service).join('/'));
    return entry?.service === service ? this.#routeOf(entry) : undefined;
  }

  all(): Route[] {
    const entries = [...this.#byPath.values()].sort((a, b) => (a.service < b.service ? -1 : 1));
    return entries.map((entry) => this.#routeOf(entry));
  }

  #routeOf(entry: Entry): Route {
    entry.route ??= this.#make(entry.service, entry.path);
    return entry.route;
  }
}

/** Every service that a route sends requests to: its own, its split's and its shadow. */
export function servicesOf(route: RouteSettings): string[] {
  const own = serviceOf(route);
  return own === undefined ? edgeTargets(route) : [own, ...edgeTargets(route)];
}

function nameMapper({
  namePattern,
  path,
}: GatewaySettings['automaticRoutes']): (service: string) => readonly string[] {
  const plain = (service: string): readonly string[] => segmentsOf(service).segments;
  if (namePattern === undefined && path === undefined) return plain;
  if (namePattern === undefined || path === undefined) {
    throw new SettingsError('gateway.automaticRoutes: expected both namePattern and path, or neither.');
  }
  const group = /\{(\w+)\}/g;
  const unknown = [...path.matchAll(group)].find(([, name]) => !namePattern.includes(`(?<${name}>`));
  if (unknown)
    throw new SettingsError(`gateway.automaticRoutes.path: namePattern has no group ${unknown[0]}.`);
  const expression = wholeName(namePattern);
  return (service) => {
    const groups = expression.exec(service)?.groups;
    return plain(groups === undefined ? service : path.replace(group, (_text, name) => groups[name] ?? ''));
  };
}

function wholeName(namePattern: string): RegExp {
  try {
    return new RegExp(`^(?:${namePattern})$`);
  } catch (error) {
    throw new SettingsError(`gateway.automaticRoutes.namePattern: ${messageOf(error)}`);
  }
}
