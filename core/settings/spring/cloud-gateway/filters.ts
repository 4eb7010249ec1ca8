import { relaxed } from '../../model/spelling.js';
import { Leaf } from '../../model/tree.js';
import type { Properties } from '../sources/properties.js';
import { changed, type Definition, type Text } from './definition.js';
import { circuitBreaker, rateLimiter, retry } from './resilience.js';
import type { RouteDraft, ValueChange } from './route-draft.js';
import { secureHeaders } from './secure-headers.js';

/** Where a filter finds the settings that are not among its arguments. */
export interface FilterSettings {
  readonly properties: Properties;
  /** The properties below a key of the gateway's own, in whichever form the file has it. */
  section(key: string): Properties;
}

type Reader = (filter: Definition, route: RouteDraft, settings: FilterSettings) => unknown;

const BYTES_PER_UNIT = new Map(['b', 'kb', 'mb', 'gb', 'tb'].map((unit, at) => [unit, 1024 ** at]));
const STRATEGIES = new Map(['first', 'last', 'unique'].map((kept) => [`retain${kept}`, kept]));

export const FILTERS = new Map<string, Reader>([
  [
    'StripPrefix',
    (filter, route) => route.rewrite.push({ strip: filter.number('parts', 0) ?? filter.name.map(() => 1) }),
  ],
  ['SetPath', (filter, route) => route.rewrite.push({ to: route.template(filter.require('template', 0)) })],
  ['RewritePath', (filter, route) => route.rewrite.push(replacement(filter, 0))],
  ['PrefixPath', prefixPath],
  ['AddRequestParameter', (filter, route) => route.requestQuery.push(pair('add', filter, route))],
  ['RemoveRequestParameter', (filter, route) => route.requestQuery.push(removal(filter))],
  ['RewriteRequestParameter', rewriteParameter],
  ['AddRequestHeader', (filter, route) => route.requestHeaders.push(pair('add', filter, route))],
  ['SetRequestHeader', (filter, route) => route.requestHeaders.push(pair('set', filter, route))],
  ['RemoveRequestHeader', (filter, route) => route.requestHeaders.push(removal(filter))],
  ['AddRequestHeadersIfNotPresent', addIfAbsent],
  ['MapRequestHeader', mapHeader],
  ['SetRequestHostHeader', setHost],
  ['PreserveHostHeader', ({ name }, { keys }) => Object.assign(keys, { preserveHost: name.map(() => true) })],
  [
    'AddResponseHeader',
    (filter, route) =>
      route.responseHeaders.push([
        pair(filter.flag('override', 2) === false ? 'default' : 'add', filter, route),
      ]),
  ],
  ['SetResponseHeader', (filter, route) => route.responseHeaders.push([pair('set', filter, route)])],
  ['RemoveResponseHeader', (filter, route) => route.responseHeaders.push([removal(filter)])],
  [
    'RewriteResponseHeader',
    (filter, route) =>
      route.responseHeaders.push([
        { operation: 'replace', name: filter.require('name', 0), value: replacement(filter, 1) },
      ]),
  ],
  ['RewriteLocationResponseHeader', rewriteLocation],
  ['DedupeResponseHeader', dedupe],
  [
    'SecureHeaders',
    (filter, route, settings) =>
      route.responseHeaders.push(secureHeaders(filter, settings.section('filter.secureHeaders'))),
  ],
  ['SetStatus', setStatus],
  ['RedirectTo', redirect],
  ['RequestSize', requestSize],
  ['Retry', retry],
  ['CircuitBreaker', (filter, route, { properties }) => circuitBreaker(filter, route, properties)],
  [
    'RequestRateLimiter',
    (filter, route, settings) => rateLimiter(filter, route, settings.section('redisRateLimiter')),
  ],
  ['CacheRequestBody', needless('a filter reads the body with request.readBody()')],
  ['FallbackHeaders', needless('a fallback in JavaScript is given the cause')],
]);

function needless(reason: string): Reader {
  return (filter) => {
    filter.values();
    filter.warn(`${filter.name.value} has no effect: ${reason}`);
  };
}

function pair(operation: ValueChange['operation'], filter: Definition, route: RouteDraft): ValueChange {
  return { operation, name: filter.require('name', 0), value: route.template(filter.require('value', 1)) };
}

function removal(filter: Definition): ValueChange {
  return { operation: 'remove', name: filter.require('name', 0) };
}

/** Java's `${name}`, which Spring lets a file write as `$\{name}`, and `$1`. */
function replacement(filter: Definition, place: number): { regex: Text; to: Text } {
  const to = filter
    .require('replacement', place + 1)
    .map((text) =>
      text
        .replaceAll('$\\', '$')
        .replace(
          /\\(.)|\$\{(\w+)\}|\$(\d)/g,
          (_all, escaped, name, digit) => escaped ?? `{${name ?? digit}}`,
        ),
    );
  return { regex: filter.require('regexp', place), to };
}

/** Spring adds only the first prefix of a route. */
function prefixPath(filter: Definition, route: RouteDraft): void {
  const prefix = route.template(filter.require('prefix', 0));
  if (!route.isPrefixed) route.rewrite.push({ prefix });
  route.isPrefixed = true;
}

function rewriteParameter(filter: Definition, route: RouteDraft): void {
  const name = filter.require('name', 0);
  route.requestQuery.push(
    { operation: 'dedupe', name, value: 'first' },
    { operation: 'replace', name, value: { regex: '^.*$', to: filter.require('replacement', 1) } },
  );
}

function addIfAbsent(filter: Definition, route: RouteDraft): void {
  const values = new Map<string, Text>();
  for (const item of filter.values()) {
    const name = filter.parsed(item, 'Name:value', (text) => /^([^:]+):/.exec(text)?.[1])?.value;
    if (name === undefined) continue;
    const earlier = values.get(name)?.value;
    values.set(
      name,
      changed(item, (text) => text.replace(/^[^:]*:\s*/, () => (earlier ? `${earlier}, ` : ''))),
    );
  }
  for (const [name, value] of values)
    route.requestHeaders.push({
      operation: 'default',
      name: value.map(() => name),
      value: route.template(value),
    });
}

function mapHeader(filter: Definition, route: RouteDraft): void {
  const value = filter.require('fromHeader', 0);
  route.requestHeaders.push({
    operation: 'copy',
    name: filter.require('toHeader', 1),
    value,
    source: value.value,
  });
}

function setHost(filter: Definition, route: RouteDraft): void {
  const value = route.template(filter.require('host', 0));
  route.requestHeaders.push({ operation: 'set', name: value.map(() => 'host'), value });
}

function dedupe(filter: Definition, route: RouteDraft): void {
  const names = filter.require('name', 0);
  const kept = filter.parsed(
    filter.get('strategy', 1),
    'RETAIN_FIRST, RETAIN_LAST or RETAIN_UNIQUE',
    (text) => STRATEGIES.get(relaxed(text)),
  );
  const each = names.value.trim().split(/\s+/);
  route.responseHeaders.push(
    each.map((name) => ({ operation: 'dedupe', name: names.map(() => name), value: kept ?? 'first' })),
  );
}

function rewriteLocation(filter: Definition, route: RouteDraft): void {
  const mode = relaxed(filter.get('stripVersion', 0)?.value ?? 'AS_IN_REQUEST');
  // Spring asks each request. Its route tells as much, unless that matches both kinds.
  const isVersioned =
    route.rewrite.length === 0 && route.patterns?.every(({ value }) => /^\/v\d+\//.test(value));
  const strips = mode === 'alwaysstrip' || (mode === 'asinrequest' && !isVersioned);
  const name = filter.get('locationHeaderName', 1) ?? filter.name.map(() => 'location');
  const given = filter.get('hostValue', 2)?.value;
  const protocols = filter.get('protocols', 3)?.value ?? 'https?|ftps?';
  if (!given && !route.host?.value.includes('<requestHost>'))
    route.host = (route.host ?? name.map(() => '(?i).*')).map(
      (source) => `(?i)(?<requestHost>${source.slice(4)})`,
    );
  const regex = `^((?:${protocols})://)[^:/]+(?::\\d+)?${strips ? '(?:/v\\d+)?' : ''}/`;
  route.responseHeaders.push([
    { operation: 'replace', name, value: { regex, to: `{1}${given || '{requestHost}'}/` } },
  ]);
}

/** The first filter has the last word on the way out. */
function setStatus(filter: Definition, route: RouteDraft): void {
  const status = filter.status(filter.require('status', 0));
  route.status ??= status;
}

function redirect(filter: Definition, { keys }: RouteDraft): void {
  const status = filter.status(filter.require('status', 0));
  const settings = {
    to: filter.require('url', 1),
    status,
    keepQuery: filter.flag('includeRequestParams', 2),
  };
  keys.redirect ??= settings;
}

function requestSize(filter: Definition, { keys }: RouteDraft): void {
  const given = filter.parsed(filter.get('maxSize', 0), 'a size such as 5MB', (text) => {
    const [, amount, unit] = /^(\d+) ?([a-z]*)$/.exec(text.toLowerCase()) ?? [];
    return Number(amount) * (BYTES_PER_UNIT.get(unit || 'b') ?? Number.NaN) || undefined;
  });
  const size = given ?? filter.name.map(() => 5_000_000);
  const earlier =
    keys.maxBodySize instanceof Leaf ? Number(keys.maxBodySize.value) : Number.POSITIVE_INFINITY;
  if (size.value < earlier) keys.maxBodySize = size;
}
