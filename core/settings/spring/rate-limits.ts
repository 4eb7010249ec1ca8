import { hostPort } from '../../text.js';
import { didYouMean, nearest, relaxed } from '../spelling.js';
import { Leaf } from '../tree.js';
import { quoted } from '../validate.js';
import type { Properties } from './properties.js';
import { type Draft, patternOf, type ZuulRoute } from './zuul.js';

/** For each type of a policy: what it counts by, and the condition that its matcher becomes. */
const TYPES = new Map<string, { by?: string; when?: string }>([
  ['origin', { by: 'ip', when: 'ip' }],
  ['user', { by: 'user', when: 'user' }],
  ['url', { by: 'path', when: 'upstreamPath' }],
  ['url_pattern', { when: 'path' }],
  ['http_method', { by: 'method', when: 'method' }],
  ['http_header', {}],
  ['role', {}],
]);
const MS_PER_UNIT = new Map([
  ['ns', 1e-6],
  ['us', 1e-3],
  ['ms', 1],
  ['s', 1e3],
  ['', 1e3],
  ['m', 6e4],
  ['h', 36e5],
  ['d', 864e5],
]);

/** The keys of `gateway` that `zuul.ratelimit.*` decides. Policies of single routes go into `routes`. */
export function rateLimitSettings(properties: Properties, routes: Map<string, ZuulRoute>): Draft {
  const limits = properties.at('zuul.ratelimit');
  const enabled = limits.flag('enabled');
  if (!enabled?.value) {
    const [first] = limits.under();
    if (first && !enabled)
      properties.report.warn(
        first.property.leaf.origin,
        '',
        'has no effect until zuul.ratelimit.enabled is true',
      );
    limits.dismiss();
    return {};
  }
  const style = limits.choice('responseHeaders', ['VERBOSE', 'STANDARD', 'NONE'])?.value;
  const headers = style === 'NONE' || limits.flag('addResponseHeaders')?.value === false ? 'none' : 'spring';
  // Releases before 2.0 had one policy where there is now a list.
  const policies = (list: Properties[], single: Properties): Draft[] | undefined => {
    const all = list.length > 0 ? list : single.under().length > 0 ? [single] : undefined;
    return all?.map((policy) => readPolicy(policy, headers)).filter((limit) => limit !== undefined);
  };
  for (const id of new Set([...limits.names('policyList'), ...limits.names('policies')])) {
    const [list, single] = [limits.at('policyList').named(id), limits.at('policies').named(id)];
    const [first] = [...list.under(), ...single.under()];
    const own = policies(list.items(''), single);
    if (first && own) limitRoutes(properties, new Leaf(id, first.property.leaf.origin), own, routes);
  }
  return {
    rateLimit: policies(limits.items('defaultPolicyList'), limits.at('defaultPolicy')),
    deny: limits.list('denyRequest.origins'),
    ...store(properties),
  };
}

/** A policy can also name an automatic route, which has to be written out to carry it. */
function limitRoutes(
  properties: Properties,
  id: Leaf<string>,
  rateLimit: Draft[],
  routes: Map<string, ZuulRoute>,
): void {
  const name = id.value;
  const named = [...routes].filter(([key, route]) => (route.id?.value ?? key) === name);
  for (const [key, route] of named) routes.set(key, { ...route, rateLimit });
  const isService = named.length === 0 || [...routes.values()].some(({ service }) => service?.value === name);
  const isIgnored = properties
    .list('zuul.ignoredServices')
    ?.items.some(({ value }) => wildcard(value).test(name));
  const path = id.map(() => `/${name}/**`);
  if (isService && !isIgnored && ![...routes.values()].some((route) => patternOf(route) === path.value)) {
    routes.set(routes.has(name) ? `${name}-automatic` : name, { id, path, service: id, rateLimit });
  } else if (named.length === 0) {
    const ids = [...routes].map(([key, route]) => route.id?.value ?? key);
    const advice = didYouMean(routes.get(name)?.id?.value ?? nearest(name, ids));
    properties.report.warn(id.origin, '', `has no effect: no route has the id ${name}${advice}`);
  }
}

function wildcard(pattern: string): RegExp {
  return new RegExp(`^${pattern.replace(/[^\w*]/g, '\\$&').replace(/\*+/g, '.*')}$`, 'i');
}

function readPolicy(policy: Properties, headers: string): Draft | undefined {
  const quota = policy.text('quota');
  if (quota)
    policy.report.warn(
      quota.origin,
      '',
      'is not supported: requests are counted, but not their processing time',
    );
  const limit = policy.integer('limit');
  const window = policy.parsed('refreshInterval', 'seconds, or a duration such as 1m or PT30S', durationMs);
  const last = policy.flag('breakOnMatch');
  // Each route has its own count, also under the default policies.
  const by: unknown[] = ['route'];
  const when: Draft = {};
  let isSupported = limit !== undefined;
  for (const [type, matcher] of typesOf(policy)) {
    const name = [...TYPES.keys()].find((name) => relaxed(name) === relaxed(type.value));
    const meaning = TYPES.get(name ?? '');
    if (meaning === undefined) {
      policy.report.error(
        type.origin,
        '',
        `expected one of ${[...TYPES.keys()].join(', ')}, found ${quoted(type.value)}`,
      );
    } else if (name === 'role') {
      policy.report.warn(type.origin, '', 'roles are not known here, so this policy is left out');
      isSupported = false;
    } else if (meaning.by === undefined && matcher === undefined) {
      policy.report.error(type.origin, '', `expected ${name}=VALUE`);
    } else {
      by.push(name === 'http_header' ? type.map(() => `header:${matcher}`) : meaning.by);
      if (meaning.when && matcher) when[meaning.when] = type.map(() => matcher);
    }
  }
  return isSupported ? { limit, window, by, when, last, headers } : undefined;
}

/** `origin`, `origin=10.0.0.0/8`, or `{ type: origin, matcher: 10.0.0.0/8 }`. */
function typesOf(policy: Properties): [type: Leaf<string>, matcher: string | undefined][] {
  const inFull = policy.items('type').flatMap((item): ReturnType<typeof typesOf> => {
    const type = item.text('type');
    return type === undefined ? [] : [[type, item.text('matcher')?.value]];
  });
  const short = (policy.list('type')?.items ?? []).map((entry): ReturnType<typeof typesOf>[number] => {
    const [, name = '', matcher] = /^([^=]*)(?:=(.+))?/s.exec(entry.value) ?? [];
    return [entry.map(() => name.trim()), matcher?.trim()];
  });
  return [...inFull, ...short];
}

/** Spring's `30`, `30s` or `PT30S`. */
function durationMs(text: string): number | undefined {
  const iso = /^P(?=.)(?:(\d+)D)?(?:T(?=.)(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?$/i.exec(text);
  if (iso)
    return ['d', 'h', 'm', 's'].reduce(
      (sum, unit, at) => sum + Number(iso[at + 1] ?? 0) * (MS_PER_UNIT.get(unit) ?? 0),
      0,
    );
  const [, amount, unit = ''] = /^(\d+)([a-z]*)$/.exec(text.toLowerCase()) ?? [];
  const unitMs = MS_PER_UNIT.get(unit);
  return amount === undefined || unitMs === undefined ? undefined : Number(amount) * unitMs;
}

function store(properties: Properties): Draft {
  const repository = properties.text('zuul.ratelimit.repository');
  const prefix = properties.text('zuul.ratelimit.keyPrefix') ?? properties.text('spring.application.name');
  if (repository === undefined || /^in_?-?memory$/i.test(repository.value)) return {};
  const redis = properties.at(
    properties.under('spring.data.redis.host').length > 0 ? 'spring.data.redis' : 'spring.redis',
  );
  const isSingleRedis =
    /^redis$/i.test(repository.value) && redis.under('sentinel').length + redis.under('cluster').length === 0;
  if (isSingleRedis)
    return {
      redis: redis.text('url') ?? redisUrl(redis, repository),
      redisPrefix: prefix ?? 'rate-limit-application',
    };
  properties.report.warn(
    repository.origin,
    '',
    'only a single Redis server can share counts, so each gateway counts by itself',
  );
  return {};
}

function redisUrl(redis: Properties, { origin }: Leaf): Leaf<string> {
  const scheme = redis.flag('ssl')?.value || redis.flag('ssl.enabled')?.value ? 'rediss' : 'redis';
  const address = hostPort(redis.text('host')?.value ?? 'localhost', redis.integer('port')?.value ?? 6379);
  const url = (credentials: string): string =>
    `${scheme}://${credentials}${address}/${redis.integer('database')?.value ?? 0}`;
  const password = redis.text('password');
  if (password === undefined) return new Leaf(url(''), origin);
  const user = encodeURIComponent(redis.text('username')?.value ?? '');
  const printed = password.printed ? url(`${user}:${password.printed}@`) : undefined;
  return new Leaf(url(`${user}:${encodeURIComponent(password.value)}@`), origin, printed);
}
