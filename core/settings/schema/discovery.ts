import { z } from 'zod';
import { filePath } from './edge-values.js';
import { duration, durationOrZero, flag, httpUrl, list, secret, text } from './values.js';

const DEFAULT_REGISTRY_URL = 'http://127.0.0.1:8761';

export const pem = text.meta({ expected: 'a PEM file, or PEM text', path: true });

/** The keys under `registry` that say how a client reaches one. */
export const connectionShape = {
  url: list(httpUrl)
    .refine((urls) => urls.length > 0, 'expected at least one URL')
    .prefault(DEFAULT_REGISTRY_URL)
    .describe(
      'Where the registry is. Several URLs are tried in order, and the one that answers is kept. ' +
        "A path ending in /eureka selects Eureka's protocol. `user:password@` is sent as Basic credentials.",
    ),
  spread: flag
    .prefault(false)
    .describe("Try the URLs in a random order, so that a cluster's nodes share its clients."),
  protocol: z
    .enum(['auto', 'native', 'eureka'])
    .prefault('auto')
    .describe('Which protocol `url` speaks. Set it for a Eureka server whose path does not end in /eureka.'),
  token: secret.optional().describe('A bearer token for the registry. Credentials in a URL win over it.'),
  ca: pem
    .optional()
    .describe("The authority that signed an HTTPS registry's certificate: a PEM file, or PEM text."),
  requestTimeout: duration
    .prefault('3s')
    .describe('How long one registry URL may stay silent on a request before the next is tried.'),
  discover: flag
    .prefault(true)
    .describe('Whether to learn instances from the registry. When off, only fixed `servers` are called.'),
  report: flag
    .prefault(true)
    .describe('Whether to tell a Waypost registry every few seconds how calls to each service are going.'),
  cacheFile: filePath
    .optional()
    .describe('A file that keeps the last list of instances, for starting while the registry is down.'),
  restartGrace: durationOrZero
    // Two of a Spring client's 30 s heartbeats, at the first of which it learns to register again.
    .prefault('60s')
    .describe(
      'How long after a registry restarts its missing instances are kept, while they register again.',
    ),
  pollInterval: duration
    .prefault('5s')
    .describe(
      'How often a Eureka URL is asked for changes. A native registry pushes them, and is asked only while a proxy holds its stream back.',
    ),
  deltas: flag
    .prefault(true)
    .describe('Whether to poll a Eureka URL for changes only. When off, each poll fetches the whole list.'),
};

const connectionSchema = z.strictObject(connectionShape);
export type ConnectionSettings = z.output<typeof connectionSchema>;
export type ConnectionOptions = z.input<typeof connectionSchema>;

/** The library's `registry` option: one URL, several, or the keys above. */
export type RegistryOption = string | readonly string[] | ConnectionOptions;

export const registryOption: z.ZodType<ConnectionSettings, RegistryOption | undefined> = z.preprocess(
  (value: RegistryOption | undefined) =>
    typeof value === 'string' || Array.isArray(value) ? { url: value } : (value ?? {}),
  connectionSchema,
);

/** The client's share of the `registry` section, which also holds the server's keys. */
export function connectionSettings(section: ConnectionSettings): ConnectionSettings {
  return z.object(connectionShape).parse(section);
}
