import { z } from 'zod';
import { authSchema } from './auth.js';
import {
  addressRange,
  callerTrait,
  filePath,
  headerName,
  headerValue,
  methodName,
  orFalse,
  serviceName,
  shorthand,
} from './edge-values.js';
import { duration, durationOrZero, flag, integer, list, percent, secret, size, text } from './values.js';

const rateLimitSchema = z.strictObject({
  limit: integer(1).describe('Requests admitted in one window.'),
  window: duration.prefault('1m').describe('The length of a window. It starts with its first request.'),
  by: list(callerTrait(['ip', 'user', 'route', 'path', 'method', 'key']))
    .prefault('ip')
    .describe(
      'What gets a count of its own: `ip`, `user`, `route`, `path`, `method`, `header:NAME`, `cookie:NAME`, a filter’s `key`, or several together.',
    ),
  queue: integer(0, 10_000)
    .prefault(0)
    .describe("How many requests over the limit may wait, for each count. They leave at the limit's pace."),
  when: z
    .strictObject({
      ip: list(addressRange).optional().describe('The caller has one of these addresses.'),
      user: list(text).optional().describe('The verified subject is one of these.'),
      method: list(methodName).optional().describe('The method is one of these.'),
      path: text.optional().describe('The full path matches this Ant pattern, in any case.'),
      upstreamPath: text.optional().describe('The path that the upstream would get starts with this.'),
    })
    .prefault({})
    .describe('Count only requests that meet all of these.'),
  last: flag.prefault(false).describe('A request that this limit counts skips the limits listed after it.'),
  headers: z
    .enum(['standard', 'spring', 'none'])
    .prefault('standard')
    .describe(
      '`standard` sends `RateLimit-*`; `spring` sends `X-RateLimit-*`, with the reset in milliseconds.',
    ),
});

const ORIGIN = /^(\*|[a-z][a-z0-9+.-]*:\/\/(\*\.)?[^\s/*?#@]+)$/;
const origin = z
  .string()
  .trim()
  .toLowerCase()
  .regex(ORIGIN, 'expected *, or an origin with no path, such as https://app.example.com')
  .refine(
    (text) => !ORIGIN.test(text) || text === '*' || URL.canParse(text),
    'expected a valid host and port',
  );

/** An origin as browsers spell it: with no default port, and with an international name in ASCII. */
export function originAsSent(written: string): string {
  return /^https?:/.test(written) ? new URL(written).origin : written;
}

const corsSchema = z
  .strictObject({
    origins: list(origin).describe('Origins whose pages may call: exact, `https://*.example.com`, or `*`.'),
    methods: list(methodName).prefault('GET,HEAD,POST,PUT,PATCH,DELETE').describe('Methods they may use.'),
    headers: list(headerName).prefault('*').describe('Request headers they may send. `*` allows any.'),
    exposeHeaders: list(headerName).prefault([]).describe('Response headers their scripts may read.'),
    credentials: flag.prefault(false).describe('Let them send cookies. Not with the origin `*`.'),
    strict: flag
      .prefault(false)
      .describe('Other origins and methods get 403, and not just an unreadable answer.'),
    maxAge: durationOrZero.prefault('10m').describe("How long a browser may keep a preflight's answer."),
  })
  .refine(({ origins, credentials }) => !(credentials && origins.includes('*')), {
    path: ['credentials'],
    error: 'expected named origins: with *, any site could act as a signed-in user',
  });

const variantSchema = z.strictObject({
  percent: percent.describe('Its share of requests. With 0, only `splitHeader` leads here.'),
  service: serviceName
    .optional()
    .describe("Where they go. Unset, the variant's name; or the route's own service when `metadata` is set."),
  metadata: z
    .record(z.string(), text)
    .optional()
    .describe('To the instances with all of these entries, while any is healthy.'),
});

/** Lets 33.3 + 33.3 + 33.4 pass, whatever floating point makes of the sum. */
const ROUNDING = 1e-9;
const splitSchema = z
  .record(z.string(), shorthand('percent', variantSchema))
  .refine(
    (variants) => !Object.keys(variants).some((name) => name.toLowerCase() === 'default'),
    "expected no variant named default, which stands for the route's own share",
  )
  .refine(
    (variants) => Object.values(variants).reduce((sum, { percent }) => sum + percent, 0) <= 100 + ROUNDING,
    'expected percentages that add up to 100 or less',
  );

const shadowSchema = z.strictObject({
  service: serviceName.describe('Gets the copies.'),
  percent: percent.prefault(100).describe('The share of requests to copy.'),
  maxBodySize: size.prefault('1mb').describe('A request with a larger body is not copied.'),
  maxInFlight: integer(1).prefault(100).describe('Copies under way at once. Beyond that, none is made.'),
  timeout: duration.prefault('10s').describe('How long a copy may take, to the end of its answer.'),
});

const mockSchema = z
  .strictObject({
    status: integer(200, 599).prefault(200).describe('The status of the answer.'),
    headers: z.record(headerName, headerValue).prefault({}).describe('Its headers.'),
    body: z.unknown().optional().describe('Its body. Anything but text is sent as JSON.'),
    file: filePath.optional().describe('A file to send as the body, of up to 16 MB. Changes are followed.'),
    delay: durationOrZero.prefault(0).describe('How long to wait before answering.'),
    whenHeader: headerName
      .optional()
      .describe('Answer only requests that have this header; forward the rest.'),
  })
  .refine(({ body, file }) => body === undefined || file === undefined, 'expected body or file, not both');

/** Valid on the gateway and on a route. A route's value replaces the gateway's, except that `deny` adds. */
export const edgeShape = {
  auth: orFalse(authSchema).optional().describe('Who may call. `false` opens a route.'),
  rateLimit: orFalse(list(rateLimitSchema))
    .optional()
    .describe("One limit or a list; a request must pass all. The gateway's are counted across its routes."),
  allow: orFalse(list(addressRange).refine((ranges) => ranges.length > 0, 'expected an address, or false'))
    .optional()
    .describe('Only these addresses and CIDR ranges may call.'),
  deny: list(addressRange)
    .optional()
    .describe(
      "These addresses and CIDR ranges may not call, even if allowed. A route's add to the gateway's.",
    ),
  cors: orFalse(shorthand('origins', corsSchema))
    .optional()
    .describe("Which web pages may call from another origin. It replaces the upstream's own CORS headers."),
  maxBodySize: orFalse(size).optional().describe('A larger request body gets 413. Unset, there is no limit.'),
  split: orFalse(splitSchema)
    .optional()
    .describe('Variants by name, each with the percentage of requests it takes. The rest go to the route.'),
  splitBy: orFalse(callerTrait(['ip', 'user']))
    .optional()
    .describe(
      'Keeps a caller on one variant: `ip`, `user`, `header:NAME` or `cookie:NAME`. Unset, by chance.',
    ),
  splitHeader: orFalse(headerName)
    .optional()
    .describe("A header by which a caller picks a variant by name, or the route's own target by `default`."),
  shadow: orFalse(shorthand('service', shadowSchema))
    .optional()
    .describe('A service that gets copies of requests. Its answers are counted and dropped.'),
  mock: orFalse(mockSchema).optional().describe('A fixed answer, given once the guards have passed.'),
};

export const tlsSchema = z
  .strictObject({
    cert: filePath.optional().describe('A PEM file with the certificate, then its chain.'),
    key: filePath.optional().describe('A PEM file with the private key.'),
    pfx: filePath.optional().describe('A PKCS #12 file that holds both, instead of `cert` and `key`.'),
    passphrase: secret.optional().describe('Opens `key` or `pfx`.'),
    minVersion: z.enum(['TLSv1.2', 'TLSv1.3']).prefault('TLSv1.2').describe('The oldest protocol accepted.'),
  })
  .refine(
    ({ cert, key, pfx }) => (pfx === undefined ? cert && key : !cert && !key),
    'expected cert and key, or pfx',
  );

/** Valid on the gateway only. */
export const edgeGatewayShape = {
  tls: tlsSchema.optional().describe('Serve HTTPS. Changed files are taken up without a restart.'),
  workers: integer(1, 256).prefault(1).describe('Processes that serve requests. A change needs a restart.'),
  redis: secret
    .refine((url) => /^rediss?:\/\//.test(url) && URL.canParse(url), 'expected a redis:// or rediss:// URL')
    .optional()
    .describe('The URL of a Redis through which gateways share their rate-limit counts.'),
  redisPrefix: text
    .prefault('waypost')
    .describe('Starts each Redis key. Gateways with the same one share counts.'),
  rateLimitKeys: integer(1, 10_000_000)
    .prefault(100_000)
    .describe('Rate-limit counts kept in memory. Beyond that, the least recently used is forgotten.'),
};

export type EdgeSettings = z.output<z.ZodObject<typeof edgeShape>>;
export type EdgeGatewaySettings = z.output<z.ZodObject<typeof edgeGatewayShape>>;
export type RateLimitSettings = z.output<typeof rateLimitSchema>;
export type CorsSettings = z.output<typeof corsSchema>;
export type SplitSettings = z.output<typeof splitSchema>;
type VariantSettings = z.output<typeof variantSchema>;
export type ShadowSettings = z.output<typeof shadowSchema>;
export type MockSettings = z.output<typeof mockSchema>;
export type TlsSettings = z.output<typeof tlsSchema>;

/** The service that a variant leads to, or undefined when it stays with the route's own. */
export function variantService(name: string, { service, metadata }: VariantSettings): string | undefined {
  return service ?? (metadata === undefined ? name.toLowerCase() : undefined);
}

/** The services that a split and a shadow send requests to. */
export function edgeTargets({ split, shadow }: EdgeSettings): string[] {
  const variants = Object.entries(split || {}).flatMap(
    ([name, variant]) => variantService(name, variant) ?? [],
  );
  return shadow ? [...variants, shadow.service] : variants;
}
