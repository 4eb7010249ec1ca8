import type { Settings } from '../../core/settings/schema/index.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import { settingsFor } from '../../core/settings/schema/services.js';
import { wildcard } from '../../core/wildcard.js';
import { PathPattern } from '../http/pattern.js';
import { servicesOf } from '../routing/automatic.js';
import { chainOf } from '../routing/chain.js';
import { type ConfiguredRoute, isGuarded, servicesKey } from '../routing/route.js';
import { RouteTable } from '../routing/table.js';

export interface Finding {
  /** The setting to look at. */
  readonly path: readonly (string | number)[];
  readonly message: string;
}

/** Routes that are valid but do not do what they seem to. Throws a SettingsError for one that is unusable. */
export function routeFindings(settings: Settings): Finding[] {
  const { gateway } = settings;
  const table = new RouteTable(settings, () => chainOf([]));
  const ignored = gateway.ignoredPatterns.map((pattern) => new PathPattern(pattern));
  return table.configured.flatMap((route) => {
    const messages = [
      unreachable(route, table, ignored),
      twoTargets(route.settings),
      ...leftOpen(route, table, gateway.prefix),
      ...timeoutConflicts(route, settings),
    ];
    const path = ['gateway', 'routes', gateway.routes.indexOf(route.settings)];
    return messages.flatMap((message) =>
      message ? [{ path, message: `Route ${route.id} ${message}.` }] : [],
    );
  });
}

function unreachable(
  route: ConfiguredRoute,
  table: RouteTable,
  ignored: readonly PathPattern[],
): string | undefined {
  const pattern = ignored.find((candidate) => candidate.covers(route.matcher));
  if (pattern !== undefined)
    return `can never match: the ignored pattern ${pattern.text} covers ${route.pattern}`;
  const earlier = table.configured.find((other) => other.rank < route.rank && covers(other, route));
  return (
    earlier &&
    `can never match: route ${earlier.id} (${earlier.pattern}) comes first and covers ${route.pattern}`
  );
}

function covers(wide: ConfiguredRoute, narrow: ConfiguredRoute): boolean {
  const { methods, hosts, headers = {} } = wide.settings;
  const own = narrow.settings;
  return (
    wide.matcher.covers(narrow.matcher) &&
    (methods === undefined || own.methods?.every((method) => methods.includes(method)) === true) &&
    (hosts === undefined ||
      own.hosts?.every((host) => hosts.some((each) => wildcard(each)(host))) === true) &&
    Object.entries(headers).every(([name, value]) => own.headers?.[name] === value)
  );
}

function twoTargets({ url, forward, service }: RouteSettings): string | undefined {
  const [used, ...unused] = Object.entries({ url, forward, service }).filter(
    ([, value]) => value !== undefined,
  );
  if (used === undefined || unused.length === 0) return undefined;
  return `goes to its ${used[0]}, so its ${unused.map(([key]) => key).join(' and ')} has no effect`;
}

function leftOpen(route: ConfiguredRoute, table: RouteTable, prefix: string): string[] {
  return servicesOf(route.settings).flatMap((service) => {
    if (table.automatic.whyClosed(service) !== undefined || /[{}:]/.test(service)) return [];
    const automatic = new PathPattern(`${prefix}${table.automatic.pathOf(service)}/**`);
    const replaces = ({ settings: { methods, hosts, headers }, matcher }: ConfiguredRoute): boolean =>
      !methods && !hosts && !headers && matcher.text !== `${prefix}/**` && matcher.covers(automatic);
    if (table.configured.some(replaces)) return [];
    const consequence = isGuarded(route.settings) ? ', without this route’s guards' : '';
    return [
      `leads to ${service}, which is also open at ${automatic.text}${consequence}; add it to ignoredServices to close that`,
    ];
  });
}

function timeoutConflicts(route: ConfiguredRoute, { services }: Settings): string[] {
  const { timeout: own, mock } = route.settings;
  const name = servicesKey(services, route, route.target);
  const service = settingsFor(services, name);
  const timeoutMs = own ?? (service.timeout || Number.POSITIVE_INFINITY);
  const waits: [what: string, ms: number][] = [['its mock’s delay', mock ? mock.delay : 0]];
  if (own !== undefined) {
    waits.push(
      [`the attemptTimeout of ${name}`, service.attemptTimeout],
      [`the hedgeAfter of ${name}`, service.hedgeAfter],
    );
  }
  return waits
    .filter(([, ms]) => ms > timeoutMs)
    .map(([what, ms]) => `times out after ${timeoutMs} ms, before ${what} (${ms} ms) has passed`);
}
