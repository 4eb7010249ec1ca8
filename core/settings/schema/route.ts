import { z } from 'zod';
import { edgeShape } from './edge.js';
import { headerName, headerValue, methodName, serviceName } from './edge-values.js';
import { breakerChangesSchema } from './services.js';
import { duration, flag, httpUrl, integer, list, switchable, text } from './values.js';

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

/** What a route sends to its target is often the gateway's own credential. */
const secretHeaderValue = headerValue.meta({ expected: 'text', secret: true });

const headerChanges = z.strictObject({
  set: z.record(headerName, headerValue).prefault({}).describe('Headers to add or replace.'),
  remove: headerNames.prefault([]).describe('Headers to remove.'),
});

const routeShape = {
  id: text.optional().describe('The route’s name in logs, metrics and filters. By default its key.'),
  path: pathPattern.optional().describe('An Ant pattern, after the global prefix. By default `/<id>/**`.'),
  hosts: list(text.transform((host) => host.toLowerCase()))
    .optional()
    .describe('Matches only these host names, without the port. `*` stands for any text.'),
  methods: list(methodName).optional().describe('Matches only these methods. `GET` includes `HEAD`.'),
  headers: z
    .record(headerName, text)
    .optional()
    .describe('Matches only requests with all of these header values. `*` stands for any text.'),
  service: serviceName.optional().describe('The service to call. By default the route’s id.'),
  url: httpUrl
    .refine((url) => !/[?#]|^[^/]*\/\/[^/]*@/.test(url), 'expected a URL with no query or credentials')
    .optional()
    .describe('A fixed address to call instead of a service. Its path goes before the request’s.'),
  forward: pathPrefix
    .optional()
    .describe('Hands the request to the gateway’s own `local` handlers, under this path.'),
  stripPrefix: flag.prefault(true).describe('Removes the segments of `path` that come before its first `*`.'),
  timeout: duration.optional().describe('Replaces the target’s `timeout` on this route.'),
  retryable: flag.optional().describe('Replaces `gateway.retryable` on this route.'),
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
  requestHeaders: headerChanges
    .extend({
      set: z
        .record(headerName, secretHeaderValue)
        .prefault({})
        .describe('Headers to add or replace. They are sent even if they are sensitive.'),
    })
    .optional()
    .describe('Changes to the headers that the target gets.'),
  responseHeaders: headerChanges.optional().describe('Changes to the headers that the caller gets.'),
  fallback: fallbackSchema
    .optional()
    .describe('The answer when the call fails or is refused. The target’s own errors pass through.'),
  ...edgeShape,
};

const route = z.strictObject(routeShape);

/** One route of a list, or of a route source. */
export const routeSchema = route.extend({
  id: text.describe('The route’s name in logs, metrics and filters.'),
});

export type RouteSettings = z.output<typeof routeSchema>;
export type RouteOptions = z.input<typeof routeSchema>;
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
