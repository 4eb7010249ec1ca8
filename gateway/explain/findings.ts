import type { Settings } from '../../core/settings/schema/index.js';
import type { ExpectedValue, RouteSettings } from '../../core/settings/schema/route.js';
import { settingsFor } from '../../core/settings/schema/services.js';
import { several } from '../../core/settings/schema/values.js';
import { wildcard } from '../../core/wildcard.js';
import { expressionOf } from '../http/expression.js';
import { PathPattern } from '../http/pattern.js';
import { methodSet } from '../http/spelling.js';
import { servicesOf } from '../routing/automatic.js';
import { chainOf } from '../routing/chain.js';
import { hostPattern } from '../routing/conditions.js';
import { guardsOf, missingGuard } from '../routing/guards.js';
import { type ConfiguredRoute, servicesKey } from '../routing/route.js';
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
  const places = new Map(gateway.routes.map((route, at) => [route, at]));
  const findings = table.configured.flatMap((route) => {
    const messages = [
      unreachable(route, table),
      twoTargets(route.settings),
      enclosed(route, table),
      ...slowExpressions(route),
      ...leftOpen(route, table, settings),
      ...timeoutConflicts(route, settings),
    ];
    const path = ['gateway', 'routes', places.get(route.settings) ?? 0];
    return messages.flatMap((message) =>
      message ? [{ path, message: `Route ${route.id} ${message}.` }] : [],
    );
  });
  // A route with several patterns is in the table more than once.
  return [...new Map(findings.map((finding) => [finding.message, finding])).values()];
}

function enclosed(route: ConfiguredRoute, table: RouteTable): string | undefined {
  const other = table.areas.enclosing(route);
  return (
    other &&
    `leads to paths that route ${other.id} guards, so its requests get 400; give it an auth and an allow of its own, which may be false`
  );
}

function slowExpressions({ matcher, conditions, settings }: ConfiguredRoute): string[] {
  const all = [
    ...matcher.expressions,
    ...conditions.map(({ expression }) => expression),
    ...several(settings.rewrite).map(({ regex }) => (regex === undefined ? undefined : expressionOf(regex))),
  ];
  return all.some((expression) => expression?.isLinear === false)
    ? ['has an expression with lookaround or a back reference, which is slower, and gives 400 after 20 ms']
    : [];
}

function unreachable(route: ConfiguredRoute, table: RouteTable): string | undefined {
  const pattern = table.ignoring(route.matcher);
  if (pattern !== undefined)
    return `can never match: the ignored pattern ${pattern.text} covers ${route.pattern}`;
  const sample = Object.fromEntries(route.requirements.map(([header, [value]]) => [header, value]));
  // The route covers itself, which ends the search at its own rank.
  const first = table.firstCovering(route.matcher, sample, (other) => asksNoMore(other, route));
  const earlier =
    first !== undefined && first.rank < route.rank && first.settings !== route.settings ? first : undefined;
  return (
    earlier &&
    `can never match: route ${earlier.id} (${earlier.pattern}) comes first and covers ${route.pattern}`
  );
}

function asksNoMore(wide: ConfiguredRoute, narrow: ConfiguredRoute): boolean {
  const { methods, hosts } = wide.settings;
  const own = narrow.settings;
  if (wide.settings === own) return true;
  const isAskedToo = (key: 'headers' | 'query' | 'cookies'): boolean =>
    Object.entries(wide.settings[key] ?? {}).every(
      ([name, value]) => textOf(own[key]?.[name]) === textOf(value),
    );
  return (
    !wide.conditions.some(({ needsCircumstances }) => needsCircumstances) &&
    (methods === undefined || own.methods?.every((method) => methodSet(methods).has(method)) === true) &&
    (hosts === undefined ||
      own.hosts?.every((host) => hosts.some((each) => wildcard(hostPattern(each))(hostPattern(host)))) ===
        true) &&
    isAskedToo('headers') &&
    isAskedToo('query') &&
    isAskedToo('cookies')
  );
}

function textOf(expected: ExpectedValue | undefined): string | undefined {
  return typeof expected === 'object' ? `\0${expected.regex}` : expected;
}

function twoTargets({ redirect, url, forward, service }: RouteSettings): string | undefined {
  const [used, ...unused] = Object.entries({ redirect, url, forward, service }).filter(
    ([, value]) => value !== undefined,
  );
  if (used === undefined || unused.length === 0) return undefined;
  return `goes to its ${used[0]}, so its ${unused.map(([key]) => key).join(' and ')} has no effect`;
}

function leftOpen(route: ConfiguredRoute, table: RouteTable, settings: Settings): string[] {
  const { gateway, registry, services } = settings;
  const { prefix } = gateway;
  return servicesOf(route.settings).flatMap((service) => {
    if (table.automatic.whyClosed(service) !== undefined || /[{}:]/.test(service)) return [];
    const automatic = new PathPattern(`${prefix}${table.automatic.pathOf(service)}/**`);
    const replaces = ({ conditions, rank }: ConfiguredRoute): boolean =>
      conditions.length === 0 && rank < table.automaticRank;
    if (table.firstCovering(automatic, {}, replaces)) return [];
    const inherited = guardsOf(
      { ...gateway.automaticRoutes.each, id: service, stripPrefix: true },
      gateway,
      [],
    );
    const consequence = missingGuard(route.guards, inherited) ? ', without this route’s guards' : '';
    const isFixed = settingsFor(services, service).servers.length > 0;
    const needsRegistry = !(isFixed && gateway.automaticRoutes.fixedServices);
    // A service with fixed servers is seldom registered too, so that is worth a word only beside a guard.
    if (needsRegistry && (!registry.discover || (isFixed && consequence === ''))) return [];
    const state = isFixed && needsRegistry ? 'would, if it registered, be' : 'is also';
    return [
      `leads to ${service}, which ${state} open at ${automatic.text}${consequence}; add it to ignoredServices to close that`,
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
