import { isIPv6 } from 'node:net';
import { z } from 'zod';
import { hostPort } from '../../text.js';
import { checkInterval, checkPath, checkPatience, checkSchema } from './check.js';
import { connectionShape } from './discovery.js';
import { tlsSchema } from './edge.js';
import { addressRange, filePath } from './edge-values.js';
import {
  decimal,
  duration,
  durationOrZero,
  flag,
  httpUrl,
  integer,
  list,
  percent,
  port,
  secret,
  size,
  switchable,
  text,
} from './values.js';

const credential = secret.refine((value) => value !== '', 'expected text that is not empty');

const account = z
  .strictObject({
    password: credential
      .optional()
      .describe("Accepted as Basic credentials, with the account's name as user."),
    token: credential.optional().describe('Accepted as `Authorization: Bearer`.'),
    read: flag.prefault(true).describe('May list and watch every service, and read status and metrics.'),
    register: list(text)
      .prefault([])
      .describe('Service names whose instances it may register, renew and remove. `*` matches any text.'),
    admin: flag.prefault(false).describe('May do everything, including overrides and peer replication.'),
  })
  .refine(({ password, token }) => (password ?? token) !== undefined, 'expected a password or a token');

const access = z.strictObject({
  accounts: z
    .record(z.string(), account)
    .refine((accounts) => {
      const tokens = Object.values(accounts).flatMap(({ token }) => token ?? []);
      return new Set(tokens).size === tokens.length;
    }, 'expected a different token for each account')
    .prefault({})
    .describe('Who may use the registry, by name. With none, anyone who can connect may do everything.'),
  anonymousRead: flag
    .prefault(false)
    .describe('Lets callers without credentials read, when there are accounts.'),
  origins: list(httpUrl)
    .prefault([])
    .describe("The dashboard's address behind a proxy or a DNS name, so that its buttons are accepted."),
});

const selfPreservation = z.strictObject({
  enabled: flag.prefault(true).describe('Pause eviction when most heartbeats stop at once.'),
  threshold: percent
    .prefault(50)
    .describe(
      'The pause begins when more than this percentage of instances, and at least two, stop together.',
    ),
  maxPause: duration.prefault('5m').describe('After this long, the silent instances are evicted anyway.'),
});

const limits = z.strictObject({
  bodySize: size.prefault('256kb').describe('The largest request body, apart from replication batches.'),
  metadataSize: size.prefault('32kb').describe('The most metadata on one instance, measured as JSON.'),
  nameLength: integer(1, 1024)
    .prefault(512)
    .describe('The most characters in a service name, id, host or zone.'),
  instances: integer(1)
    .prefault(100_000)
    .describe('The most instances. Those already there can still renew.'),
  watchers: integer(1).prefault(10_000).describe('The most watch streams on one node.'),
});

const checks = z.strictObject({
  enabled: flag
    .prefault(true)
    .describe('Whether this node probes. If not, it refuses a registration with a check.'),
  maxConcurrent: integer(1).prefault(512).describe('The most probes under way on one node.'),
  maxPerSecond: integer(1).prefault(2500).describe('The most probes that one node starts in a second.'),
});

const checkEureka = z.strictObject({
  enabled: flag.prefault(true).describe('Turns these probes on.'),
  http: checkPath.optional().describe('A path to GET from every client, in place of a TCP connect.'),
  interval: checkInterval.prefault('2s').describe('Time between probes, from 100 ms to an hour.'),
  ...checkPatience,
});

const declaredInstance = z.strictObject({
  id: text.optional().describe('Unique within the service. By default, `host:port`.'),
  host: text
    .transform((host) => host.replace(/^\[(.*)\]$/, '$1'))
    .refine(
      (host) => /^[\p{L}\p{N}_.-]+$/u.test(host) || isIPv6(host),
      'expected a host name or an IP address, with no port',
    )
    .describe('The name or address that callers use.'),
  port: integer(1, 65_535).describe('The port that callers use.'),
  secure: flag.prefault(false).describe('Whether the port speaks HTTPS.'),
  zone: text.optional().describe('Where it runs.'),
  weight: decimal(0, 10_000).prefault(1).describe('Its share of calls, relative to the others.'),
  metadata: z.record(z.string(), text).prefault({}).describe('Labels that callers can select by.'),
  check: checkSchema.optional().describe('How to probe it. Without a check it is always UP.'),
});

export const declaredServicesSchema = z.record(
  z.string(),
  list(declaredInstance).refine(
    (all) => new Set(all.map(({ id, host, port }) => id ?? hostPort(host, port))).size === all.length,
    'expected each instance once',
  ),
);

const dns = z.strictObject({
  enabled: flag.prefault(true).describe('Turns DNS on.'),
  port: port.prefault(8600).describe('The port for UDP and TCP. 0 takes a free one.'),
  host: text.optional().describe('The address to listen on. By default, `registry.host`.'),
  domain: text
    .transform((name) => name.toLowerCase().replace(/^\.|\.$/g, ''))
    .refine(
      (name) => name.length <= 128 && name.split('.').every((label) => /^[a-z\d_-]{1,63}$/.test(label)),
      'expected a domain such as waypost.internal',
    )
    .prefault('waypost.internal')
    .describe('The zone that it answers for.'),
  ttl: durationOrZero
    .refine((ms) => ms <= 86_400_000, 'expected at most 1d')
    .prefault('2s')
    .describe('How long an answer may be cached, also a negative one. It is rounded up to whole seconds.'),
  allow: list(addressRange)
    .prefault([])
    .describe('The networks that may ask. With none, all may, unless there are accounts: then none may.'),
});

export const registrySchema = z.strictObject({
  ...connectionShape,
  host: text.prefault('127.0.0.1').describe('The address the registry listens on. `0.0.0.0` is all of IPv4.'),
  port: port.prefault(8761).describe('The port the registry listens on. 0 takes a free one.'),
  dataDir: filePath
    .optional()
    .describe('A folder that keeps instances and overrides across restarts. Not together with `redis`.'),
  redis: secret
    .refine(
      (url) => /^rediss?(\+sentinel)?:\/\//.test(url),
      'expected a redis://, rediss:// or redis+sentinel:// URL',
    )
    .optional()
    .describe(
      'A Redis through which nodes share one registry: `redis[s]://[user:password@]host[:port][/db]`, or ' +
        '`redis[s]+sentinel://[user:password@]host:port,host:port/master[/db]`.',
    ),
  redisPrefix: text
    .prefault('waypost')
    .describe('Starts each Redis key. Nodes with the same one form a cluster.'),
  redisCa: filePath.optional().describe("A PEM file with the authority that signed Redis's certificate."),
  sentinelPassword: secret.optional().describe('The password of the Sentinels, if they ask for one.'),
  nodeTimeout: duration
    .prefault('1m')
    .describe(
      'How long eviction waits for a cluster node that fell silent, since it may still hear heartbeats.',
    ),
  peers: list(httpUrl.meta({ expected: 'a URL', secret: true }))
    .prefault([])
    .describe('Eureka URLs of servers to replicate with. The list may include this node.'),
  services: declaredServicesSchema
    .prefault({})
    .describe('Instances that do not register, by service. They are never evicted, and follow a reload.'),
  checks: switchable(checks).prefault({}).describe('Bounds on health checks. `false` turns them off.'),
  checkEureka: switchable(checkEureka)
    .optional()
    .describe(
      "Probes Eureka's clients, so that one that has crashed is DOWN in seconds. `true` turns it on.",
    ),
  dns: switchable(dns)
    .optional()
    .describe('Answers DNS queries for services. `true` or any key turns it on.'),
  selfPreservation: selfPreservation.prefault({}).describe('Protects the list when the registry is cut off.'),
  access: access.prefault({}).describe('Who may read, register and administer.'),
  tls: tlsSchema.optional().describe('Serve HTTPS. Changed files are taken up without a restart.'),
  limits: limits.prefault({}).describe('What the registry refuses.'),
});

/** Settings that are each valid, and of which one undoes another. */
export function registryWarnings({ checks, checkEureka, services, dns, access }: RegistrySettings): string[] {
  const warnings: string[] = [];
  const declaresCheck = Object.values(services).some((all) => all.some(({ check }) => check !== undefined));
  if (!checks.enabled && declaresCheck)
    warnings.push('This node runs none of the checks in registry.services: registry.checks is off.');
  if (!checks.enabled && checkEureka?.enabled)
    warnings.push('registry.checkEureka does nothing: registry.checks is off.');
  if (dns?.enabled && dns.allow.length === 0 && Object.keys(access.accounts).length > 0)
    warnings.push('DNS refuses every query: there are accounts, and registry.dns.allow is empty.');
  return warnings;
}

export type RegistrySettings = z.output<typeof registrySchema>;
export type RegistryOptions = z.input<typeof registrySchema>;
export type DeclaredServices = z.output<typeof declaredServicesSchema>;
export type DnsSettings = z.output<typeof dns>;
