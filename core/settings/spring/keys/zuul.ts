import { SPRING_DEFAULT } from '../../model/origin.js';
import { Leaf } from '../../model/tree.js';
import type { Properties } from '../sources/properties.js';

/** Native settings whose parts may be trees, which keep their origin. `undefined` parts are left out. */
export type Draft = Record<string, unknown>;

export interface ZuulRoute {
  /** By default its key. */
  readonly id?: Leaf<string>;
  readonly path: Leaf<string>;
  readonly service?: Leaf<string>;
  readonly url?: Leaf<string>;
  readonly forward?: Leaf<string>;
  readonly retryable?: Leaf<boolean>;
  readonly [key: string]: unknown;
}

const SENSITIVE_HEADERS = ['Cookie', 'Set-Cookie', 'Authorization'];
const NEVER_COPIED_HEADERS = ['Server', 'X-Application-Context'];
const ZUUL_FILTER =
  /^(ServletDetection|Servlet30Wrapper|FormBodyWrapper|Debug|PreDecoration|RibbonRouting|SimpleHostRouting|SendForward|LocationRewrite|SendResponse|SendError)Filter$/i;

/** The keys of `gateway` that `zuul.*` decides, apart from routes and rate limits. */
export function zuulSettings(properties: Properties, ownService: Leaf<string> | undefined): Draft {
  const zuul = properties.at('zuul');
  const routesToItself = zuul.flag('ignoreLocalService')?.map((ignore) => !ignore);
  const items = (key: string): readonly Leaf[] => zuul.list(key)?.items ?? [];
  return {
    prefix: zuul.text('prefix'),
    stripPrefix: zuul.flag('stripPrefix'),
    servletPath: zuul.text('servletPath') ?? (zuul.under('servletPath').length > 0 ? '' : '/zuul'),
    ignoredServices: [...items('ignoredServices'), routesToItself?.value ? undefined : ownService],
    ignoredPatterns: [...items('ignoredPatterns'), '/error'],
    automaticRoutes: { routeTargets: true, fixedServices: false, ownService: routesToItself },
    removeSemicolonContent: zuul.flag('removeSemicolonContent') ?? true,
    retryable: zuul.flag('retryable') ?? false,
    sensitiveHeaders: zuul.list('sensitiveHeaders') ?? SENSITIVE_HEADERS,
    ignoredHeaders: [...items('ignoredHeaders'), ...NEVER_COPIED_HEADERS],
    addProxyHeaders: zuul.flag('addProxyHeaders'),
    preserveHost: zuul.flag('addHostHeader'),
    disabledFilters: disabledFilters(zuul),
    debug: {
      enabled: zuul.flag('includeDebugHeader'),
      parameter: zuul.exact().text('debug.parameter'),
      always: zuul.exact().flag('debug.request'),
    },
  };
}

/** Logins that stop working behind Zuul are nearly always down to this default. */
export function noteSensitiveHeaders(properties: Properties, routes: ReadonlyMap<string, ZuulRoute>): void {
  const zuul = properties.at('zuul');
  const hasAutomaticRoutes = !zuul.list('ignoredServices')?.items.some(({ value }) => value === '*');
  const isAffected =
    hasAutomaticRoutes || [...routes.values()].some((route) => route.sensitiveHeaders === undefined);
  if (!isAffected || zuul.list('sensitiveHeaders') !== undefined) return;
  const message =
    'Cookie, Set-Cookie and Authorization are removed in both directions; set it empty to pass them';
  properties.report.warn(SPRING_DEFAULT, 'zuul.sensitiveHeaders', message);
}

function disabledFilters(zuul: Properties): Leaf[] | undefined {
  const switches = zuul.under().filter(({ rest }) => rest.length === 3 && rest[2] === 'disable');
  const disabled = switches.flatMap(({ rest: [name, phase] }) => {
    const off = zuul.named(String(name)).flag(`${phase}.disable`);
    if (!off?.value) return [];
    if (!ZUUL_FILTER.test(String(name))) return [off.map(() => `${name}:${phase}`)];
    zuul.warn(off, 'has no effect: Zuul’s own filters do not exist here');
    return [];
  });
  return disabled.length > 0 ? disabled : undefined;
}

/** The configured routes by key, in the order of Zuul's table. */
export function zuulRoutes(properties: Properties): Map<string, ZuulRoute> {
  const routes = properties.at('zuul.routes');
  routes.suggest('*.path', '*.url', '*.serviceId');
  const byPattern = new Map<string, [key: string, route: ZuulRoute]>();
  for (const key of routes.names()) {
    const route = readRoute(key, routes.named(key));
    if (route === undefined) continue;
    if (route.forward)
      properties.warn(route.forward, 'leads to a handler in Java, so it gives 404 unless a filter answers');
    const pattern = patternOf(route);
    const earlier = byPattern.get(pattern);
    if (earlier !== undefined) {
      const message = `can never match: route ${key} has the same pattern, ${pattern}, and replaces it`;
      properties.report.warn(earlier[1].path.origin, `zuul.routes.${earlier[0]}`, message);
    }
    byPattern.set(pattern, [key, route]);
  }
  return new Map(byPattern.values());
}

export function patternOf({ path }: ZuulRoute): string {
  return path.value.trim().replace(/^\/?/, '/');
}

function readRoute(key: string, route: Properties): ZuulRoute | undefined {
  const oneLine = route.text();
  if (oneLine !== undefined) return oneLineRoute(key, oneLine, route);
  const [id, path, serviceId, url, location] = ['id', 'path', 'serviceId', 'url', 'location'].map((name) =>
    route.text(name),
  );
  const isCustom = route.flag('customSensitiveHeaders')?.value;
  const options = {
    stripPrefix: route.flag('stripPrefix'),
    retryable: route.flag('retryable'),
    sensitiveHeaders: route.list('sensitiveHeaders') ?? (isCustom ? [] : undefined),
  };
  // As in Spring, keys that all bind to nothing make no route.
  const origin = route.under().find(({ property }) => property.used)?.property.leaf.origin;
  if (origin === undefined) return undefined;
  const target = targetOf(url ?? location ?? serviceId ?? new Leaf(key, origin));
  return { id, path: path ?? new Leaf(`/${key}/**`, origin), ...options, ...target };
}

/** `billing: /pay/**`, or `billing: /pay/**=target`. Its id comes from the path. */
function oneLineRoute(key: string, line: Leaf<string>, route: Properties): ZuulRoute {
  for (const { property } of route.under().filter(({ property }) => !property.used)) {
    route.warn(property.leaf, `has no effect beside the one-line form; write zuul.routes.${key}.path`);
  }
  route.dismiss();
  if (/^(path|url|service-?id):/i.test(line.value))
    route.error(line, 'expected a space after the colon of the key below it');
  const [, path = '', target = key] =
    /^([^=]*)(?:=(.+))?$/s.exec(line.value)?.map((part) => part?.trim()) ?? [];
  const id = path.replace(/^\//, '').replaceAll('/*', '').replaceAll('*', '');
  const ownId = id === '' || id === key ? undefined : line.map(() => id);
  return { id: ownId, path: line.map(() => path), ...targetOf(line.map(() => target)) };
}

function targetOf(location: Leaf<string>): Omit<ZuulRoute, 'path'> {
  // Zuul calls a URL without Ribbon, so never twice.
  if (/^https?:/i.test(location.value)) return { url: location, retryable: new Leaf(false, SPRING_DEFAULT) };
  if (location.value.startsWith('forward:'))
    return { forward: location.map((value) => value.slice('forward:'.length)) };
  return { service: location };
}
