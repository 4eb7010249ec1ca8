import { z } from 'zod';
import { edgeShape } from './edge.js';
import { addressRange, headerName, headerValue, methodName, serviceName, shorthand } from './edge-values.js';
import {
  expression,
  redirectSchema,
  requestHeadersSchema,
  requestQuerySchema,
  responseHeadersSchema,
  rewriteSchema,
} from './route-changes.js';
import { breakerChangesSchema, retryChangesSchema } from './services.js';
import { decimal, duration, flag, httpUrl, integer, list, oneOrSeveral, switchable, text } from './values.js';

export const headerNames = list(headerName);

const withLeadingSlash = (path: string): string => (path.startsWith('/') ? path : `/${path}`);

export const pathPattern = text.transform((pattern) => withLeadingSlash(pattern.trim()));

/** `/api`, however it was spelt, or empty. */
export const pathPrefix = text
  .transform((prefix) => withLeadingSlash(prefix.trim()).replace(/\/+/g, '/').replace(/\/$/, ''))
  .refine((prefix) => !/[*?{}#;\\\s]/.test(prefix), 'expected a plain path such as /api');

export const fallbackSchema = z.strictObject({
  status: integer(200, 599).prefault(200).describe('The status of the answer.'),
  headers: z.record(headerName, headerValue).prefault({}).describe('The headers of the answer.'),
  body: z
    .unknown()
    .optional()
    .describe('Text, or any other value to send as JSON. Text that is itself JSON gets that content type.'),
});

const expectedValue = z.union([
  text,
  z.strictObject({ regex: expression.describe('A regular expression for the whole value.') }),
]);

const MOMENT = 'a time with its zone, such as 2030-01-31T09:00:00Z';
const moment = z
  .string({ error: `expected ${MOMENT}` })
  .trim()
  .refine(
    (time) => /^\d{4}-\d\d-\d\dT[\d:.]+(Z|[-+]\d\d:\d\d)$/.test(time) && !Number.isNaN(Date.parse(time)),
    `expected ${MOMENT}`,
  )
  .meta({ expected: MOMENT });

const weightSchema = z.strictObject({
  share: decimal(0, 1e9).describe('Its part of the sum of the group’s shares.'),
  group: text
    .optional()
    .describe('The routes of which each request draws one. By default those with its `path`.'),
});

const routeShape = {
  id: text.optional().describe('The route’s name in logs, metrics and filters. By default its key.'),
  path: oneOrSeveral(pathPattern)
    .optional()
    .describe('An Ant pattern or several, after the global prefix. By default `/<id>/**`.'),
  hosts: list(text.transform((host) => host.toLowerCase()))
    .optional()
    .describe('Matches only these host names, without the port. `*` stands for any text.'),
  methods: list(methodName).optional().describe('Matches only these methods. `GET` includes `HEAD`.'),
  headers: z
    .record(headerName, expectedValue)
    .optional()
    .describe(
      'Matches only requests with all of these header values. `*` stands for any text; or give `{ regex }`.',
    ),
  query: z.record(z.string(), expectedValue).optional().describe('As `headers`, for query parameters.'),
  cookies: z.record(z.string(), expectedValue).optional().describe('As `headers`, for cookies.'),
  addresses: list(addressRange)
    .optional()
    .describe('Matches only these callers. Others try the next route, where `allow` refuses them.'),
  after: moment.optional().describe('Matches only after this time.'),
  before: moment.optional().describe('Matches only before this time.'),
  weight: shorthand('share', weightSchema)
    .optional()
    .describe('Matches only a share of requests, by chance.'),
  service: serviceName.optional().describe('The service to call. By default the route’s id.'),
  url: httpUrl
    .refine((url) => !/[?#]|^[^/]*\/\/[^/]*@/.test(url), 'expected a URL with no query or credentials')
    .optional()
    .describe('A fixed address to call instead of a service. Its path goes before the request’s.'),
  forward: pathPrefix
    .optional()
    .describe('Hands the request to the gateway’s own `local` handlers, under this path.'),
  redirect: redirectSchema.optional().describe('Answers with a redirect, once the guards have passed.'),
  rewrite: rewriteSchema
    .optional()
    .describe('Changes the path that follows the global prefix, in place of `stripPrefix`.'),
  stripPrefix: flag.prefault(true).describe('Removes the segments of `path` that come before its first `*`.'),
  timeout: duration.optional().describe('Replaces the target’s `timeout` on this route.'),
  retryable: flag.optional().describe('Replaces `gateway.retryable` on this route.'),
  retry: retryChangesSchema
    .optional()
    .describe('The keys that differ from its service’s. It turns retries on.'),
  breaker: switchable(breakerChangesSchema)
    .optional()
    .describe(
      'A breaker of the route’s own: `true`, or the keys that differ from its service’s. `false` is none.',
    ),
  sensitiveHeaders: headerNames
    .optional()
    .describe('Replaces `gateway.sensitiveHeaders` on this route, also when empty.'),
  preserveHost: flag.optional().describe('Replaces `gateway.preserveHost` on this route.'),
  rewriteLocation: flag.optional().describe('Replaces `gateway.rewriteLocation` on this route.'),
  requestHeaders: requestHeadersSchema
    .optional()
    .describe(
      'Changes to the headers that the target gets. What `set` gives is sent even if it is sensitive.',
    ),
  requestQuery: requestQuerySchema
    .optional()
    .describe('Changes to the query, with the keys of `requestHeaders`.'),
  responseHeaders: responseHeadersSchema
    .optional()
    .describe('Changes to the headers that the caller gets, with the keys of `requestHeaders`.'),
  responseStatus: integer(200, 599).optional().describe('Replaces the status of the target’s answer.'),
  filters: list(text)
    .optional()
    .describe('Filters of yours that run only on the routes that list them. A missing one stops the start.'),
  args: z.record(z.string(), z.unknown()).optional().describe('Values for your filters, as `route.args`.'),
  fallback: fallbackSchema
    .optional()
    .describe('The answer when the call fails or is refused. The target’s own errors pass through.'),
  ...edgeShape,
};

const route = z.strictObject(routeShape);

/** What an automatic route can be given: all but what it matches, and where it leads. */
export const automaticRouteSchema = route.omit({
  id: true,
  path: true,
  hosts: true,
  methods: true,
  headers: true,
  query: true,
  cookies: true,
  addresses: true,
  after: true,
  before: true,
  weight: true,
  service: true,
  url: true,
  forward: true,
  redirect: true,
  stripPrefix: true,
});

/** One route of a list, or of a route source. */
export const routeSchema = route.extend({
  id: text.describe('The route’s name in logs, metrics and filters.'),
});

export type RouteSettings = z.output<typeof routeSchema>;
export type RouteOptions = z.input<typeof routeSchema>;
export type ExpectedValue = z.output<typeof expectedValue>;
export type FallbackSettings = z.output<typeof fallbackSchema>;

function faultOfTheFormUsed(issue: z.core.$ZodRawIssue): string {
  const faults =
    issue.code === 'invalid_union' ? issue.errors[Array.isArray(issue.input) ? 1 : 0] : undefined;
  const [fault] = faults ?? [];
  return fault?.path.length
    ? `${fault.path.join('.')}: ${fault.message}`
    : 'expected routes, by id or as a list';
}

/** A list comes out, because an object would move keys such as `404` to the front. */
export const routesSchema = z
  .union([z.record(z.string(), route), z.array(routeSchema)], { error: faultOfTheFormUsed })
  .transform((routes): RouteSettings[] =>
    Array.isArray(routes)
      ? routes
      : Object.entries(routes).map(([key, settings]) => ({ ...settings, id: settings.id ?? key })),
  );
