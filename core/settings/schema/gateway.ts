import { z } from 'zod';
import { edgeGatewayShape, edgeShape } from './edge.js';
import { filePath } from './edge-values.js';
import {
  automaticRouteSchema,
  fallbackSchema,
  headerNames,
  pathPattern,
  pathPrefix,
  routesSchema,
} from './route.js';
import { telemetryGatewayShape } from './telemetry.js';
import { duration, durationOrZero, flag, integer, list, port, secret, size, text } from './values.js';

const admin = z.strictObject({
  enabled: flag.prefault(true).describe('Whether to open the admin listener.'),
  host: text.prefault('127.0.0.1').describe('Its address. Any but loopback needs a `token`.'),
  port: port
    .optional()
    .describe('Its port. By default the gateway’s port + 1000, or any free one if that is 0.'),
  token: secret
    .refine((token) => token !== '', 'expected a token that is not empty')
    .optional()
    .describe('The bearer token that every admin endpoint but `/health` then asks for.'),
});

const automaticRoutes = z.strictObject({
  routeTargets: flag
    .prefault(false)
    .describe(
      'Keeps the automatic route of a service that a configured route calls. It bypasses that route’s guards.',
    ),
  fixedServices: flag
    .prefault(true)
    .describe('Gives services with a fixed `servers` list an automatic route too.'),
  ownService: flag.prefault(false).describe('Gives the gateway’s own `instance.service` an automatic route.'),
  upperCase: flag.prefault(false).describe('Spells the service in capitals in its path: `/ORDERS/**`.'),
  before: text
    .optional()
    .describe('The id of a route. Automatic routes are tried before it and those after it.'),
  each: automaticRouteSchema
    .optional()
    .describe('Settings for every automatic route: a route’s keys, but for conditions and targets.'),
  namePattern: text
    .optional()
    .describe(
      'A regular expression with named groups. A service whose whole name matches is routed at `path`.',
    ),
  path: text
    .optional()
    .describe('The path for names that match `namePattern`, with its groups in braces: `/{version}/{name}`.'),
});

const limits = z.strictObject({
  connections: integer(1)
    .prefault(50_000)
    .describe('The most connections from callers that each process keeps open. Further ones are closed.'),
  overloadWait: durationOrZero
    .prefault('200ms')
    .describe(
      'How long a request may wait for the gateway’s own processor under lasting overload; then 503. 0 never sheds.',
    ),
  streams: integer(1, 10_000)
    .prefault(256)
    .describe('The most requests at once on one HTTP/2 connection. Its caller holds further ones back.'),
  headerSize: size.prefault('16kb').describe('The most for a request’s line and headers together; then 431.'),
  headersTimeout: duration
    .prefault('10s')
    .describe('How long a caller may take to send its headers; then 408.'),
  idleTimeout: duration
    .prefault('60s')
    .describe(
      'How long a caller may stall while a filter reads its body, or while its answer waits to be read.',
    ),
  keepAliveTimeout: duration
    .prefault('75s')
    .describe('How long an idle connection stays open. Keep it above that of a load balancer in front.'),
  filterBodySize: size
    .prefault('1mb')
    .describe('The largest body that a filter may read, unless it names its own limit.'),
});

const debug = z.strictObject({
  enabled: flag
    .prefault(false)
    .describe('Lets any caller ask for a trace of filters and attempts, in the `X-Waypost-Debug` header.'),
  parameter: text.prefault('debug').describe('The query parameter that asks for it, with the value `true`.'),
  always: flag.prefault(false).describe('Once enabled, traces every request.'),
});

const shutdown = z.strictObject({
  delay: durationOrZero
    .prefault(0)
    .describe(
      'How long to keep accepting requests after `/health` and `healthPath` turn unready, for a load balancer to notice.',
    ),
  timeout: duration
    .prefault('30s')
    .describe('How long running requests then get to finish before they are cut.'),
});

export const gatewaySchema = z
  .strictObject({
    host: text.prefault('127.0.0.1').describe('The address to listen on.'),
    port: port.prefault(8080).describe('The port to listen on; 0 picks a free one.'),
    http2: flag
      .prefault(true)
      .describe(
        'Accepts HTTP/2, and so gRPC, beside HTTP/1.1: by ALPN with TLS, and by prior knowledge without.',
      ),
    admin: admin.prefault({}).describe('The listener for health, metrics, routes and reloads.'),
    healthPath: text
      .refine((path) => /^(\/[\w.~-]+)+\/?$/.test(path), 'expected a plain path such as /healthz')
      .optional()
      .describe(
        'A path on the public port that answers 200, or 503 once the gateway is stopping. With `?discovery`, also 503 until it has its first list of instances. No route, guard or prefix applies to it.',
      ),
    routes: routesSchema
      .prefault([])
      .describe('Routes by id. The first match wins; then come discovered services; `/**` is last.'),
    routeSource: filePath
      .optional()
      .describe('A module whose default export gives further routes, which follow the configured ones.'),
    prefix: pathPrefix.prefault('').describe('Goes before every route’s pattern.'),
    stripPrefix: flag
      .prefault(true)
      .describe('Removes `prefix` before forwarding. Routes have their own setting.'),
    contextPath: pathPrefix
      .prefault('')
      .describe('A path that every request must start with. It is removed before anything is matched.'),
    servletPath: pathPrefix
      .prefault('')
      .describe('A path that a request may have before `prefix`, like Zuul’s `/zuul`. It is removed.'),
    ignoredServices: list(text.transform((name) => name.toLowerCase()))
      .prefault([])
      .describe('Services that get no automatic route. `*` stands for any text.'),
    ignoredPatterns: list(pathPattern)
      .prefault([])
      .describe('Ant patterns, with `prefix` included, that get 404 whatever the routes say.'),
    automaticRoutes: automaticRoutes
      .prefault({})
      .describe('Which services get a route by themselves, and where.'),
    removeSemicolonContent: flag
      .prefault(false)
      .describe('Removes `;` parameters from the forwarded path. Matching always overlooks them.'),
    retryable: flag
      .prefault(true)
      .describe('Whether calls follow their target’s retry settings, or get one attempt.'),
    sensitiveHeaders: headerNames
      .prefault([])
      .describe('Headers removed in both directions, unless a route has its own list.'),
    ignoredHeaders: headerNames.prefault([]).describe('Headers removed in both directions on every route.'),
    addProxyHeaders: flag
      .prefault(true)
      .describe('Sends `X-Forwarded-For`, `-Host`, `-Proto`, `-Port` and `-Prefix`.'),
    proxyHeaderStyle: z
      .enum(['append', 'repeat', 'replace'])
      .prefault('append')
      .describe(
        'Behind a trusted proxy that reports `https`, `X-Forwarded-Proto` becomes `https,http`, `https,https` or `https`. Host and port follow.',
      ),
    addForwardedHeader: flag.prefault(false).describe('Sends the standard `Forwarded` header.'),
    trustedProxies: list(text)
      .prefault([])
      .describe(
        'Addresses, CIDR ranges, `loopback`, `linklocal` or `uniquelocal`. Only these peers’ forwarding and deadline headers count.',
      ),
    preserveHost: flag.prefault(false).describe('Sends the caller’s `Host` instead of the target’s.'),
    earlyHints: flag
      .prefault(true)
      .describe(
        'Passes on a target’s `103 Early Hints`. Turn it off for callers that take 103 for the answer.',
      ),
    rewriteLocation: flag
      .prefault(false)
      .describe(
        'Points a `Location`, and a cookie’s `Path` and `Domain`, that name the target itself at the gateway’s public address and prefix.',
      ),
    filters: filePath
      .optional()
      .describe('A folder of JavaScript or TypeScript filters, reloaded as they change.'),
    rules: filePath
      .optional()
      .describe(
        'A module whose default export holds balancing rules of your own, by service or as `default`. They replace `rule`.',
      ),
    disabledFilters: list(text).prefault([]).describe('Filters that do not run, as `name` or `name:phase`.'),
    fallbacks: z
      .record(z.string(), fallbackSchema)
      .prefault({})
      .describe(
        'Answers for failed calls by service, with `default` for all. A route’s own `fallback` wins.',
      ),
    limits: limits.prefault({}).describe('Bounds on what callers and filters may take.'),
    debug: debug
      .prefault({})
      .describe('Per-request traces. They show instance addresses, so keep them private.'),
    shutdown: shutdown.prefault({}).describe('How the gateway stops.'),
    ...edgeShape,
    ...edgeGatewayShape,
    ...telemetryGatewayShape,
  })
  .describe('The gateway.');

export type GatewaySettings = z.output<typeof gatewaySchema>;
export type GatewayKeys = z.input<typeof gatewaySchema>;
