import { hostPort } from '../../../text.js';
import { wildcard } from '../../../wildcard.js';
import { didYouMean, nearest } from '../../model/spelling.js';
import { Leaf } from '../../model/tree.js';
import type { Properties } from '../sources/properties.js';
import { readPolicy } from './rate-limit-policy.js';
import { type Draft, patternOf, type ZuulRoute } from './zuul.js';

/** The keys of `gateway` that `zuul.ratelimit.*` decides. Policies of single routes go into `routes`. */
export function rateLimitSettings(properties: Properties, routes: Map<string, ZuulRoute>): Draft {
  const limits = properties.at('zuul.ratelimit');
  const enabled = limits.flag('enabled');
  if (!enabled?.value) {
    const first = limits.first();
    if (first && !enabled) properties.warn(first, 'has no effect until zuul.ratelimit.enabled is true');
    limits.dismiss();
    return {};
  }
  const style = limits.choice('responseHeaders', ['VERBOSE', 'STANDARD', 'NONE'])?.value;
  const addsHeaders = limits.flag('addResponseHeaders')?.value;
  const headers = style === 'NONE' || addsHeaders === false ? 'none' : 'spring';
  // Releases before 2.0 had one policy where there is now a list.
  const policies = (list: Properties[], single: Properties): Draft[] | undefined => {
    const all = list.length > 0 ? list : single.under().length > 0 ? [single] : undefined;
    return all?.map((policy) => readPolicy(policy, headers)).filter((limit) => limit !== undefined);
  };
  for (const id of new Set([...limits.names('policyList'), ...limits.names('policies')])) {
    const [list, single] = [limits.at('policyList').named(id), limits.at('policies').named(id)];
    const first = list.first() ?? single.first();
    const own = policies(list.items(''), single);
    if (first && own) limitRoutes(properties, new Leaf(id, first.origin), own, routes);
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
    ?.items.some(({ value }) => wildcard(value.toLowerCase())(name.toLowerCase()));
  const path = id.map(() => `/${name}/**`);
  if (isService && !isIgnored && ![...routes.values()].some((route) => patternOf(route) === path.value)) {
    routes.set(routes.has(name) ? `${name}-automatic` : name, { id, path, service: id, rateLimit });
  } else if (named.length === 0) {
    const ids = [...routes].map(([key, route]) => route.id?.value ?? key);
    const advice = didYouMean(routes.get(name)?.id?.value ?? nearest(name, ids));
    properties.warn(id, `has no effect: no route has the id ${name}${advice}`);
  }
}

function store(properties: Properties): Draft {
  const repository = properties.text('zuul.ratelimit.repository');
  const prefix = properties.text('zuul.ratelimit.keyPrefix') ?? properties.text('spring.application.name');
  if (repository === undefined || /^in_?-?memory$/i.test(repository.value)) return {};
  const redis = redisKeys(properties);
  const isSingleRedis =
    /^redis$/i.test(repository.value) && redis.under('sentinel').length + redis.under('cluster').length === 0;
  if (isSingleRedis)
    return {
      redis: redisSettings(properties, repository),
      redisPrefix: prefix ?? 'rate-limit-application',
    };
  properties.warn(
    repository,
    'only a single Redis server can share counts, so each gateway counts by itself',
  );
  return {};
}

function redisKeys(properties: Properties): Properties {
  const isNewer = ['host', 'url', 'port'].some(
    (key) => properties.under(`spring.data.redis.${key}`).length > 0,
  );
  return properties.at(isNewer ? 'spring.data.redis' : 'spring.redis');
}

/** The URL of the Redis that Spring Boot's keys name. */
export function redisSettings(properties: Properties, reason: Leaf): Leaf<string> {
  const redis = redisKeys(properties);
  return redis.text('url') ?? redisUrl(redis, reason);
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
