import { z } from 'zod';
import { isRecord } from '../../text.js';
import { pem } from './discovery.js';
import {
  decimal,
  duration,
  durationOrZero,
  flag,
  httpVersion,
  integer,
  list,
  percent,
  percentUpTo,
  secret,
  size,
  switchable,
  text,
} from './values.js';

export const RULE_NAMES = [
  'adaptive',
  'round-robin',
  'random',
  'least-requests',
  'weighted-response-time',
  'consistent-hash',
] as const;
export type RuleName = (typeof RULE_NAMES)[number];

/** Reads an entry of `servers`. As in Ribbon, the scheme is optional and a path is discarded. */
export function serverUrl(server: string): URL {
  return new URL(server.includes('://') ? server : `http://${server}`);
}

export function isServer(server: string): boolean {
  try {
    const { protocol, username, password } = serverUrl(server);
    return (protocol === 'http:' || protocol === 'https:') && username === '' && password === '';
  } catch {
    return false;
  }
}

const server = text.refine(isServer, 'expected host:port, or an http(s) URL without credentials');
const statuses = list(integer(200, 599));
const token = z.string().regex(/^[\w!#$%&'*+.^`|~-]+$/, 'expected a name without spaces or separators');

const zoneSchema = z.strictObject({
  affinity: z
    .enum(['prefer', 'only', 'none'])
    .prefault('prefer')
    .describe("Whether calls stay in the caller's own zone: while it copes, always, or not at all."),
  minAvailable: percent
    .prefault(50)
    .describe("Calls spill over when less than this percentage of the zone's instances is healthy."),
  minInstances: integer(1)
    .prefault(1)
    .describe('Calls spill over when the zone has fewer healthy instances than this.'),
  maxLoad: decimal(0, 1e6)
    .prefault(64)
    .describe('A call spills over when its local instance has this many calls in flight. 0 is no limit.'),
});

const pingSchema = z.strictObject({
  path: z
    .string()
    .regex(/^\/[!-~]*$/, 'expected a path that starts with /')
    .optional()
    .describe('Turns pings on: an instance gets calls while a GET of this path answers 2xx.'),
  interval: duration.prefault('10s').describe('Time between rounds of pings.'),
  timeout: duration.prefault('2s').describe('Time that one ping may take.'),
  body: text.optional().describe('The exact body that a healthy instance answers with.'),
});

const tlsSchema = z.strictObject({
  ca: pem.optional().describe("Authorities to trust in place of the system's: a PEM file, or PEM text."),
  cert: pem.optional().describe('The client certificate to present: a PEM file, or PEM text.'),
  key: pem
    .meta({ expected: 'a PEM file, or PEM text', path: true, secret: true })
    .optional()
    .describe("The client certificate's private key: a PEM file, or PEM text."),
  servername: text.optional().describe("The name that certificates must hold, if not the instance's host."),
});

const connectionsSchema = z.strictObject({
  max: integer(0).prefault(0).describe('Connections to one instance; further calls wait. 0 is no limit.'),
  keepAlive: duration
    .prefault('4s')
    .describe('How long an idle connection is kept. A shorter limit that the server advertises wins.'),
  maxAge: duration
    .prefault('5m')
    .describe('Age at which a connection is renewed, which resolves the host name again.'),
});

const ejectionSchema = z.strictObject({
  enabled: flag
    .prefault(true)
    .describe(
      'Whether instances that keep failing, or do plainly worse than their peers, leave the rotation.',
    ),
  failures: integer(1)
    .prefault(5)
    .describe('Failures in a row that eject an instance. One that cannot be connected to goes at once.'),
  duration: duration.prefault('1s').describe('Time until the first probe. Each failed probe doubles it.'),
  maxDuration: duration.prefault('10s').describe('The longest time between probes.'),
  minAvailable: percent
    .prefault(20)
    .describe(
      'When less than this percentage of the instances that answer is left, or none, all of them are used.',
    ),
});

const stickySchema = z.strictObject({
  enabled: flag.optional().describe('Whether the cookie is used. Any other key here turns it on.'),
  cookie: token.optional().describe('The cookie’s name. By default `waypost-` and the service’s.'),
  maxAge: duration.optional().describe('How long the cookie lasts. Unset, until the browser closes.'),
  sameSite: z
    .enum(['lax', 'strict', 'none'])
    .optional()
    .describe('The cookie’s `SameSite`. By default `lax`.'),
  secret: secret
    .optional()
    .describe('Keeps a caller from confirming a guess at an instance’s id. All gateways need the same.'),
});
export type StickySettings = z.output<typeof stickySchema>;

/** Undefined if the service does not use the cookie. */
export function stickyOf({ sticky }: ServiceSettings): StickySettings | undefined {
  return sticky?.enabled === false ? undefined : sticky;
}

export const retrySchema = z.strictObject({
  attempts: integer(0, 100)
    .prefault(2)
    .describe('Further instances to try after a request that may have been processed. 0 repeats nothing.'),
  sameInstance: integer(0, 100).prefault(0).describe('Further attempts on each instance before moving on.'),
  methods: list(token.toUpperCase())
    .prefault(['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE'])
    .describe('Methods that are safe to repeat; `*` is all. A request that was never sent always moves on.'),
  reconnect: list(token.toUpperCase())
    .prefault([])
    .describe(
      'Methods that are sent once more when a kept connection closes unanswered, even with retries off.',
    ),
  statuses: statuses.prefault([502, 503]).describe('Response statuses that are retried.'),
  budget: percentUpTo(10_000)
    .prefault(20)
    .describe('Retries and hedges may add this percentage to the calls made.'),
  budgetFloor: integer(0).prefault(10).describe('Retries allowed every 10 s on top of `budget`.'),
  backoff: durationOrZero
    .prefault('20ms')
    .describe('The longest wait before the first retry. It is jittered, and doubles with each retry.'),
  maxBackoff: durationOrZero.prefault('1s').describe('The longest wait before any retry.'),
  maxBodySize: size
    .prefault('1mb')
    .describe('How much of a streamed request body is kept to be sent again. A larger one is not retried.'),
});

const breakerSchema = z.strictObject({
  enabled: flag.prefault(true).describe('Whether the circuit breaker is used.'),
  window: duration.prefault('10s').describe('The rolling window over which calls are counted.'),
  minCalls: integer(1).prefault(20).describe('The breaker stays closed with fewer calls in the window.'),
  errorPercent: percent
    .prefault(50)
    .describe('The percentage of failed calls that opens the breaker, once no instance is healthy.'),
  openFor: duration
    .prefault('5s')
    .describe(
      'How long calls are refused before one probe is let through. Each instance then gets one in each such span.',
    ),
  force: z
    .enum(['open', 'closed', 'none'])
    .prefault('none')
    .describe('Holds the breaker open or closed, whatever the calls do.'),
});

const { shape: breakerKeys } = breakerSchema;
/** The same keys with no defaults, for a breaker that takes the rest from its service's. */
export const breakerChangesSchema = z.strictObject({
  enabled: withoutDefault(breakerKeys.enabled),
  window: withoutDefault(breakerKeys.window),
  minCalls: withoutDefault(breakerKeys.minCalls),
  errorPercent: withoutDefault(breakerKeys.errorPercent),
  openFor: withoutDefault(breakerKeys.openFor),
  force: withoutDefault(breakerKeys.force),
});
export type BreakerChanges = z.output<typeof breakerChangesSchema>;

const { shape: retryKeys } = retrySchema;
/** The keys in which one route's retries may differ from its service's. The budget stays the service's. */
export const retryChangesSchema = z.strictObject({
  attempts: withoutDefault(retryKeys.attempts),
  methods: withoutDefault(retryKeys.methods),
  statuses: withoutDefault(retryKeys.statuses),
  backoff: withoutDefault(retryKeys.backoff),
  maxBackoff: withoutDefault(retryKeys.maxBackoff),
});
export type RetryChanges = z.output<typeof retryChangesSchema>;

function withoutDefault<Value extends z.ZodType>(key: z.ZodPrefault<Value>): z.ZodOptional<Value> {
  return key
    .unwrap()
    .optional()
    .describe(key.description ?? '');
}

export const bulkheadSchema = z.strictObject({
  maxConcurrent: integer(1).prefault(2048).describe('Calls that may wait for a response at once.'),
  queue: integer(0).prefault(10_000).describe('Calls that may queue for a place; further ones are refused.'),
  maxUploads: integer(1)
    .prefault(2048)
    .describe('Calls whose body may still be arriving at once. They hold no place meanwhile.'),
});

export const serviceSchema = z.strictObject({
  timeout: durationOrZero
    .prefault('10s')
    .describe('Time until the response headers, across queueing and all attempts. 0 is no limit.'),
  connectTimeout: duration.prefault('2s').describe('Time to open a connection, TLS included.'),
  attemptTimeout: durationOrZero
    .prefault(0)
    .describe('Time from sending one request to its response headers. 0 leaves it to `timeout`.'),
  idleTimeout: durationOrZero
    .prefault('60s')
    .describe('The longest silence within a request or response body. 0 is no limit.'),
  rule: z.enum(RULE_NAMES).prefault('adaptive').describe('How an instance is chosen for each call.'),
  hashHeader: token
    .toLowerCase()
    .optional()
    .describe('The request header that `consistent-hash` uses when a call brings no key of its own.'),
  sticky: switchable(stickySchema)
    .optional()
    .describe('In the gateway, a cookie keeps each caller on one instance: `true`, or the keys below.'),
  slowStart: durationOrZero
    .prefault(0)
    .describe('Time over which a new instance grows from a tenth of its share to all of it.'),
  metadata: z.record(z.string(), text).prefault({}).describe('Only instances with this metadata are called.'),
  maxRequestsPerInstance: integer(0)
    .prefault(0)
    .describe('An instance with this many calls in flight is passed over for another. 0 is no limit.'),
  subset: integer(0)
    .prefault(0)
    .describe('Calls keep to this many healthy instances, chosen at random, to save connections. 0 is all.'),
  servers: list(server)
    .prefault([])
    .describe('A fixed list of `[https://]host[:port]` to call. The registry is then not asked.'),
  findBy: z
    .enum(['name', 'vip'])
    .prefault('name')
    .describe(
      'Whether the service’s name means an application or, as in Ribbon, a VIP address in Eureka’s records.',
    ),
  vipAddresses: list(text.transform((address) => address.toLowerCase()))
    .prefault([])
    .describe(
      'VIP addresses to call in place of the name: the first that has an instance UP. Not for `default`.',
    ),
  secure: flag.optional().describe('Forces HTTPS on or off, whatever the instances say.'),
  httpVersion: httpVersion
    .prefault(1.1)
    .describe('The HTTP version to call it with. gRPC calls always use 2, and WebSockets 1.1.'),
  failureStatuses: statuses
    .prefault([500, 502, 503, 504])
    .describe('Response statuses that count towards `ejection.failures` and the breaker.'),
  hedgeAfter: durationOrZero
    .prefault(0)
    .describe('A repeatable call with no answer after this long also goes to a second instance. 0 is off.'),
  shareGets: flag.prefault(false).describe('Whether identical GETs in flight share one upstream request.'),
  zone: zoneSchema.prefault({}).describe("Keeping calls in the caller's zone."),
  ping: pingSchema.prefault({}).describe('Health pings, mainly for `servers`.'),
  tls: tlsSchema.prefault({}).describe('Certificates for HTTPS instances.'),
  connections: connectionsSchema.prefault({}).describe('The connection pool of each instance.'),
  ejection: ejectionSchema.prefault({}).describe('Taking failing instances out of the rotation.'),
  retry: retrySchema.prefault({}).describe('Repeating failed requests.'),
  breaker: breakerSchema.prefault({}).describe('Refusing calls to a service that keeps failing.'),
  bulkhead: bulkheadSchema.prefault({}).describe('Limiting the calls in flight to one service.'),
});

export type ServiceSettings = z.output<typeof serviceSchema>;
export type ServiceOptions = z.input<typeof serviceSchema>;
type ServicesOptions = Readonly<Record<string, ServiceOptions>>;

function overlay(base: unknown, own: unknown): unknown {
  if (!isRecord(base) || !isRecord(own)) return own === undefined ? base : own;
  const inherited = new Map(Object.entries(base));
  const overlaid = Object.entries(own).map(([key, value]) => [key, overlay(inherited.get(key), value)]);
  return { ...base, ...Object.fromEntries(overlaid) };
}

function inheritDefault(services: ServicesOptions): unknown {
  if (!isRecord(services)) return services;
  const named = new Map(Object.entries(services).map(([name, own]) => [name.toLowerCase(), own]));
  // A mistake in `default` is reported once, and not again for each service.
  const base = serviceSchema.safeParse(named.get('default') ?? {}).data;
  return Object.fromEntries([...named].map(([name, own]) => [name, overlay(base, own)]));
}

/** Each service inherits from `default` key by key, so every entry of the output is complete. */
export const servicesSchema = z.preprocess(
  inheritDefault,
  z
    .object({ default: serviceSchema.prefault({}).describe('What every service inherits.') })
    .catchall(serviceSchema),
);

export type ServicesSettings = z.output<typeof servicesSchema>;

/** `service` is in lower case. */
export function settingsFor(services: ServicesSettings, service: string): ServiceSettings {
  return (Object.hasOwn(services, service) ? services[service] : undefined) ?? services.default;
}

/** Settings that are valid but cannot do what they seem to. */
export function serviceWarnings(services: ServicesSettings): string[] {
  return [...timeoutWarnings(services), ...cookieWarnings(services)];
}

function cookieWarnings(services: ServicesSettings): string[] {
  const owners = new Map<string, string>();
  const advice = 'so a call to one makes the caller lose its instance of the other. Give each its own.';
  return Object.entries(services).flatMap(([name, service]) => {
    const cookie = stickyOf(service)?.cookie;
    if (cookie === undefined) return [];
    if (name === 'default')
      return [`services.default gives all services the sticky cookie ${cookie}, ${advice}`];
    if (cookie === stickyOf(services.default)?.cookie) return [];
    const owner = owners.get(cookie);
    owners.set(cookie, name);
    return owner
      ? [`services.${owner} and services.${name} share the sticky cookie ${cookie}, ${advice}`]
      : [];
  });
}

function timeoutWarnings(services: ServicesSettings): string[] {
  return Object.entries(services)
    .filter(([, { timeout, attemptTimeout }]) => timeout > 0 && attemptTimeout > timeout)
    .map(
      ([name, { timeout, attemptTimeout }]) =>
        `services.${name}: timeout (${timeout} ms) is shorter than attemptTimeout (${attemptTimeout} ms), ` +
        'so a slow call ends at the timeout and is not retried.',
    );
}
