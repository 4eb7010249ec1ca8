import type { Role } from '../../model/role.js';
import { didYouMean, nearest, relaxed } from '../../model/spelling.js';
import { pathText } from '../../model/tree.js';
import { GUARD_WORDS } from '../../native/conform.js';
import type { Environment } from '../../native/environment.js';
import { SETTINGS_SHAPE, shapeBelow } from '../../native/shape.js';
import type { Properties } from '../sources/properties.js';
import type { Property } from '../sources/source.js';

// The patterns in this file are tried on relaxed keys: lower case, with no hyphens or underscores.

const FOR_PROXY = /^(zuul|hystrix|niws|eureka\.(client|instance))\.|^([^.]+\.)?ribbon\./;
const OURS: Readonly<Record<Role, RegExp>> = {
  gateway: FOR_PROXY,
  sidecar: new RegExp(`${FOR_PROXY.source}|^sidecar\\.`),
  registry: /^eureka\.(server|client\.serviceurl)\./,
};

const SECTIONS = ['zuul', 'ribbon', 'hystrix', 'eureka', 'sidecar', 'server', 'spring'];
const UNSUPPORTED = 'is not a supported key, and is ignored';

/** Keys whose purpose is met without them, or that tune parts of Spring that leave no trace in behaviour. */
const NEEDLESS = [
  /^zuul\.(usefilter|decodeurl|forceoriginalquerystringencoding|setcontentlength|initialstreambuffersize|tracerequestbody)$/,
  /^zuul\.ratelimit\.(pre|post)filterorder$/,
  /^(zuul\.)?ribbon\.(eagerload\.\w+|(okhttp|restclient|httpclient|http\.client)\.enabled)$/,
  /ribbon\.(serverlistrefreshinterval|serverweighttasktimerinterval|gzippayload)$/,
  /^hystrix\.(sharesecuritycontext|stream\.|config\.stream\.|dashboard\.|metrics\.)/,
  /^hystrix\.command\..*\.(interrupton\w+|request(cache|log)\.enabled|metrics\.(rollingpercentile|healthsnapshot)\.\w+|numbuckets)$/,
  /^eureka\.client\.(healthcheck\.enabled|(initial)?instanceinforeplicationintervalseconds|eurekaserviceurlpollintervalseconds)$/,
  /^eureka\.client\.(filteronlyupinstances|prefersamezoneeureka|ondemandupdatestatuschange|gzipcontent|refresh\.enable|tls\..*)$/,
  /^eureka\.client\.(\w+executor\w+|should(unregisteronshutdown|enforceregistrationatinit)|eurekaserver(connecttimeoutseconds|totalconnections\w*))$/,
  /^eureka\.instance\.(instanceenabledonit|nonsecureportenabled)$/,
  /^eureka\.server\.(\w*responsecache\w*|evictionintervaltimerinms|waittimeinmswhensyncempty|registrysync\w+|renewalthresholdupdateintervalms)$/,
  /^eureka\.server\.(expectedclientrenewalintervalseconds|deltaretentiontimerintervalinms|peereureka\w+|enablereplicatedrequestcompression)$/,
  /^sidecar\.homepageuri$/,
];

const NO_EFFECT: readonly (readonly [RegExp, string])[] = [
  [
    /^ribbon\.(nfloadbalancer\w*|niws\w+)classname$/,
    'Spring reads it only for one service, as SERVICE.ribbon.KEY',
  ],
  [
    /^hystrix\.command\.default\.execution\.isolation\.strategy$/,
    'Zuul overrides it with zuul.ribbonIsolationStrategy',
  ],
  [
    /^hystrix\.command\.default\.execution\.isolation\.semaphore\.maxconcurrentrequests$/,
    'Zuul overrides it with zuul.semaphore.maxSemaphores',
  ],
  [
    /^hystrix\.(threadpool\.[^.]+\.(coresize|maximumsize|maxqueuesize|queuesize\w+|allowmax\w+|keepalive\w+|metrics\..*)|command\.[^.]+\.threadpoolkeyoverride)$/,
    'no route runs in that thread pool',
  ],
  [/^hystrix\.(collapser\.|command\.[^.]*#)/, 'it is for commands in Java code, not for routes'],
  [/^hystrix\.command\.[^.]+\.fallback\./, 'fallbacks are set in waypost.gateway.fallbacks'],
  [
    /(^zuul\.host|ribbon)\.maxtotal(http)?connections$/,
    'connections are limited for each instance, not in total',
  ],
  [
    /^zuul\.host\.(connectionrequesttimeoutmillis|timetolive|timeunit)$/,
    'see `connections` and `timeout` under waypost.services',
  ],
  [
    /^zuul\.sslhostnamevalidationenabled$/,
    'certificates are always checked; see `tls` under waypost.services',
  ],
  [/^zuul\.ignoresecurityheaders$/, 'list such headers in zuul.ignoredHeaders'],
  [/^zuul\.ratelimit\.denyrequest\.responsestatuscode$/, 'a denied address always gets 403'],
  [/ribbon\.followredirects$/, 'redirects are always passed to the caller'],
  [
    /ribbon\.(useipaddrforserver|secureports)$/,
    'an instance is called at the host and port that it registered',
  ],
  [/ribbon\.serverlistsubsetfilter\./, 'only `size` is used, and only with that filter class'],
  [
    /^eureka\.instance\.(\w+url(path)?|(secure)?virtualhostname|initialstatus)$/,
    'the gateway registers only its name, address and metadata',
  ],
  [/^eureka\.client\.serviceurl\.(?!defaultzone$)/, 'it names no zone of eureka.client.availabilityZones'],
  [/^server\.(compression|http2)\.enabled$/, 'it is not supported'],
];

/** Warns of each key that looks meant for this server and that nothing has read. Spring's other keys stay quiet. */
export function reportLeftovers(properties: Properties, role: Role, environment: Environment): void {
  for (const property of properties.all().filter(({ used }) => !used)) {
    const { leaf, steps } = property;
    const key = relaxed(steps.join('.'));
    if (NEEDLESS.some((pattern) => pattern.test(key))) continue;
    if (leaf.origin.kind === 'environment') {
      // Variables of all sorts are around, so only the unmistakable ones count.
      const isOurs = role !== 'registry' && /^(zuul|ribbon|hystrix)\./.test(key);
      if (isOurs && !environment.isKubernetesLink(leaf.origin.name)) properties.warn(leaf, UNSUPPORTED);
    } else if (isNativeKey(property)) {
      const level = GUARD_WORDS.test(key) ? 'error' : 'warn';
      properties[level](leaf, `is not read in a Spring file; write waypost.${pathText(steps)}`);
    } else if (OURS[role].test(key) || nearest(String(steps[0]), SECTIONS, 1) !== undefined) {
      reportLeftover(property, key, OURS[role].test(key), properties);
    }
  }
}

function isNativeKey({ steps: [section = '', key = ''] }: Property): boolean {
  const shape = shapeBelow(SETTINGS_SHAPE, section);
  return (
    (section === 'gateway' || section === 'registry') &&
    shape.kind === 'section' &&
    shape.keys.has(String(key))
  );
}

function reportLeftover(property: Property, key: string, isOurs: boolean, properties: Properties): void {
  const { leaf } = property;
  const written = property.steps.join('.');
  const candidates = [...properties.asked]
    .map((pattern) => filledIn(pattern, property))
    .filter((candidate) => candidate !== written);
  const reason = NO_EFFECT.find(([pattern]) => pattern.test(key))?.[1];
  if (reason !== undefined) {
    if (isOurs || (key.startsWith('server.') && leaf.text !== 'false'))
      properties.warn(leaf, `has no effect: ${reason}`);
  } else if (candidates.some((candidate) => relaxed(candidate).startsWith(`${key}.`))) {
    // YAML takes a lone `port:8080` for the text of the key above it.
    if (/^[\w.-]+[:=](?!\/\/)/.test(leaf.text))
      properties.error(leaf, 'expected keys below it, each with a colon and a space');
    else if (leaf.text !== '') properties.warn(leaf, 'is ignored; expected keys below it, not a value');
  } else {
    const message = slipMessage(property, candidates, isOurs);
    if (message !== undefined) properties.warn(leaf, message);
  }
}

/** Outside our own prefixes, only a key that is one letter off is taken for a slip. */
function slipMessage(property: Property, candidates: readonly string[], isOurs: boolean): string | undefined {
  const written = property.steps.join('.');
  const slip = nearest(written, candidates, isOurs ? 3 : 1);
  if (slip !== undefined && relaxed(slip) === relaxed(written)) {
    return isOurs ? `is ignored, as in Spring, which reads this key only when spelt ${slip}` : undefined;
  }
  if (isOurs) return `${UNSUPPORTED}${didYouMean(slip ?? misplaced(property, candidates))}`;
  return slip && `${UNSUPPORTED}${didYouMean(slip)}`;
}

/** A key that was asked for, with this property's own names in place of its stars. */
function filledIn(pattern: string, { steps }: Property): string {
  const parts = pattern.split('.');
  const own = (at: number): string =>
    (at === parts.length - 1 ? steps.slice(at).join('.') : String(steps[at] ?? '')) || '*';
  return parts.map((part, at) => (part === '*' ? own(at) : part)).join('.');
}

/** The same key at another depth, which is what a slip in indentation makes. */
function misplaced({ steps }: Property, candidates: readonly string[]): string | undefined {
  const [first, last] = [`${steps[0]}.`, relaxed(`.${steps.at(-1)}`)];
  return candidates.find((candidate) => candidate.startsWith(first) && relaxed(candidate).endsWith(last));
}
