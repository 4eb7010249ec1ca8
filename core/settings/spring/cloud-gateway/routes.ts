import { didYouMean, nearest } from '../../model/spelling.js';
import { Leaf } from '../../model/tree.js';
import { quoted } from '../../native/validate.js';
import type { Draft } from '../keys/zuul.js';
import type { Properties } from '../sources/properties.js';
import { type CorsEntry, corsFor, corsSettings } from './cors.js';
import { changed, Definition, type Text } from './definition.js';
import { FILTERS, type FilterSettings } from './filters.js';
import { PREDICATES } from './predicates.js';
import { oneOrList, RouteDraft } from './route-draft.js';

export interface RouteContext extends FilterSettings {
  readonly defaultFilters: readonly Definition[];
  readonly cors: readonly CorsEntry[];
  readonly responseTimeout: Leaf<number> | undefined;
}

export interface CloudRoute {
  readonly id: string;
  readonly order: number;
  readonly settings: Draft;
  /** Its target's key in `services`. */
  readonly target: string | undefined;
  readonly isBalanced: boolean;
  readonly connectTimeout: Leaf<number> | undefined;
}

/** A route's timeout cannot be off, so this stands for Spring's "none". */
const NO_LIMIT_MS = 86_400_000;

/** In the order in which Spring tries them: by `order`, then as written. */
export function cloudRoutes(context: RouteContext): CloudRoute[] {
  const byName = context.section('routesMap');
  const written = [
    ...context
      .section('routes')
      .items('')
      .map((keys, at) => ({ keys, name: `route-${at + 1}` })),
    ...byName.names().map((name) => ({ keys: byName.named(name), name })),
  ];
  const ids = new Set<string>();
  const routes = written.flatMap(({ keys, name }) => {
    const place = keys.first();
    if (place === undefined || keys.flag('enabled')?.value === false) {
      keys.dismiss();
      return [];
    }
    // Spring lets routes share an id.
    const wanted = keys.text('id')?.value ?? name;
    let id = wanted;
    for (let count = 2; ids.has(id); count++) id = `${wanted}-${count}`;
    ids.add(id);
    return readRoute(
      place.map(() => id),
      keys,
      context,
    );
  });
  return routes.sort((a, b) => a.order - b.order);
}

function readRoute(id: Text, keys: Properties, context: RouteContext): CloudRoute {
  const { properties } = context;
  const route = new RouteDraft();
  const predicates = Definition.listAt(keys, 'predicates');
  if (predicates.length === 0) keys.report.error(withoutKey(id), '', `route ${id.value} has no predicates`);
  const includesPort = context.section('predicate.host').flag('includePort')?.value ?? true;
  for (const predicate of predicates) apply(predicate, route, PREDICATES, { includesPort });
  applyFilters(Definition.listAt(keys, 'filters'), route, context);

  const base = properties.text('spring.webflux.basePath')?.value.replace(/\/$/, '') ?? '';
  const patterns = (route.patterns ?? [id.map(() => '/**')]).map((pattern) =>
    // Spring tries `/**` in its place. Here that goes last, unless it has a name.
    changed(pattern, (text) => (base + text.replace(/^\/?/, '/')).replace(/^\/\*\*$/, '/{*path}')),
  );
  const metadata = keys.at('metadata');
  const cors = corsFor(
    patterns.map(({ value }) => value),
    id.value,
    context.cors,
    properties,
  );
  const uri = keys.text('uri');
  if (uri === undefined) keys.report.error(withoutKey(id), '', `route ${id.value} has no uri`);
  const { target, ...destination } =
    uri && !route.keys.redirect ? destinationOf(uri, route, properties) : NOWHERE;
  const settings = {
    path: oneOrList(patterns),
    stripPrefix: route.rewrite.length > 0 || route.keys.redirect ? undefined : false,
    ...destination,
    ...route.settings(),
    timeout: timeoutOf(route, metadata.milliseconds('responseTimeout'), context),
    cors: metadata.first('cors')
      ? corsSettings(metadata.at('cors'))
      : cors?.pattern === '/**'
        ? undefined
        : cors?.settings,
  };
  const connectTimeout = metadata.milliseconds('connectTimeout');
  metadata.dismiss();
  const order = keys.integer('order')?.value ?? 0;
  return { id: id.value, order, settings, target, isBalanced: 'service' in destination, connectTimeout };
}

const NOWHERE = { target: undefined };

function withoutKey({ origin }: Leaf): Leaf['origin'] {
  return 'key' in origin ? { ...origin, key: undefined } : origin;
}

/** Spring numbers the default filters and the route's own apart, then sorts them together: so they take turns. */
export function applyFilters(own: readonly Definition[], route: RouteDraft, context: RouteContext): void {
  const { defaultFilters } = context;
  for (let at = 0; at < Math.max(own.length, defaultFilters.length); at++) {
    for (const filter of [defaultFilters[at], own[at]]) if (filter) apply(filter, route, FILTERS, context);
  }
}

function apply<Options>(
  definition: Definition,
  route: RouteDraft,
  readers: ReadonlyMap<string, (definition: Definition, route: RouteDraft, options: Options) => unknown>,
  options: Options,
): void {
  const name = definition.name.value;
  const read = readers.get(name);
  if (read !== undefined && (!definition.needsSpring || name === 'RequestRateLimiter')) {
    read(definition, route, options);
    definition.reportUnread();
    return;
  }
  const slip = read === undefined ? nearest(name, readers.keys(), 2) : undefined;
  if (slip !== undefined) definition.warn(`${name} is taken for Java code of your own${didYouMean(slip)}`);
  route.require(definition.name, definition.written());
}

export function timeoutOf(
  route: RouteDraft,
  own: Leaf<number> | undefined,
  context: RouteContext,
): Text | undefined {
  const response = own?.map((ms) => (ms > 0 ? ms : NO_LIMIT_MS));
  const { timeLimit } = route;
  const outer = (response ?? context.responseTimeout)?.value ?? Number.POSITIVE_INFINITY;
  return (timeLimit && timeLimit.value < outer ? timeLimit : response)?.map((ms) => `${ms}ms`);
}

/** Spring takes only the scheme, host and port of a URI. */
function destinationOf(
  uri: Text,
  route: RouteDraft,
  properties: Properties,
): Draft & { target: string | undefined } {
  const text = uri.value.trim();
  const responseStatus = route.status;
  const service = /^lb:(?:(?:https?|wss?):)?\/\/([^/:?#]+)/i.exec(text)?.[1];
  if (service !== undefined)
    return { target: service.toLowerCase(), service: uri.map(() => service), responseStatus };
  if (/^no:\/\/op/i.test(text))
    return { target: undefined, mock: { status: responseStatus ?? uri.map(() => 200) } };
  if (text.startsWith('forward:')) {
    properties.warn(uri, 'leads to a handler in Java, so it gives 404 unless a filter answers');
    route.rewrite.push({ to: route.template(uri.map(() => text.replace(/^forward:\/*/, '/'))) });
    return { target: undefined, forward: uri.map(() => '/'), responseStatus };
  }
  const originOf = (written: string): string =>
    written
      .trim()
      .replace(/^ws/i, 'http')
      .replace(/^(\w+:\/\/)(?:[^/@]*@)?([^/?#]*).*/s, '$1$2');
  const origin = originOf(text);
  if (!/^https?:\/\//i.test(origin) || !URL.canParse(origin) || /[{}]/.test(origin)) {
    properties.error(uri, `expected lb://, http(s)://, ws(s)://, forward: or no://op, found ${quoted(text)}`);
    return NOWHERE;
  }
  // A variable may hold a path or another scheme, which the printed file would then take as it is.
  const printed = text === origin ? uri.printed : undefined;
  return { target: new URL(origin).origin, url: new Leaf(origin, uri.origin, printed), responseStatus };
}
