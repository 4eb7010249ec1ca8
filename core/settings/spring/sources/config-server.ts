import { z } from 'zod';
import { messageOf, toError } from '../../../errors.js';
import { readUpTo } from '../../../read-up-to.js';
import type { Origin } from '../../model/origin.js';
import { Mapping, type Tree, treeOf } from '../../model/tree.js';
import { MAX_FILE_BYTES } from '../../read/file.js';
import type { Properties } from './properties.js';
import { documentSource, type PropertySource } from './source.js';

const DEFAULT_URL = 'http://localhost:8888';
/** Spring waits three minutes. A server that has to clone its repository first needs seconds. */
const DEFAULT_TIMEOUT_MS = 10_000;

const answerSchema = z.object({
  propertySources: z.array(z.object({ name: z.string(), source: z.record(z.string(), z.unknown()) })),
});

export interface ConfigRequest {
  /** Whole URLs, tried in order. */
  readonly urls: readonly string[];
  readonly headers?: Readonly<Record<string, string>>;
  readonly timeoutMs?: number;
}

export interface ConfigClient extends ConfigRequest {
  readonly origin: Origin;
  /** Whether to start without it. */
  readonly optional: boolean;
  /** By `spring.config.import`, rather than the older `spring.cloud.config.uri` alone. */
  readonly imported: boolean;
}

/** The Config server that the local properties point at, if any. */
export function configClient(properties: Properties, profiles: readonly string[]): ConfigClient | undefined {
  const config = properties.at('spring.cloud.config');
  if (config.flag('enabled')?.value === false) return undefined;
  const [imported, another] =
    properties
      .list('spring.config.import')
      ?.items.filter(({ value }) => /^(optional:)?configserver:/.test(value)) ?? [];
  if (another)
    properties.error(
      another,
      'expected one Config server; several addresses of it go in spring.cloud.config.uri',
    );
  const uris = config.list('uri');
  const discovered = config.flag('discovery.enabled');
  if (discovered?.value && uris === undefined) {
    properties.error(discovered, 'is not supported; expected spring.cloud.config.uri in its place');
  }
  const origin = imported?.origin ?? uris?.origin;
  if (origin === undefined) return undefined;
  const [importedUrls, options] = imported?.value.replace(/^.*?configserver:/, '').split('?') ?? [];
  const bases = importedUrls?.match(/[^,\s]+/g) ?? uris?.items.map(({ value }) => value) ?? [DEFAULT_URL];
  const name = (config.text('name') ?? properties.text('spring.application.name'))?.value ?? 'application';
  const profile = config.text('profile')?.value ?? (profiles.join(',') || 'default');
  // As in Spring, a list of labels names branches to try in turn.
  const labels = config.list('label')?.items.map(({ value }) => value.replaceAll('/', '(_)')) ?? [];
  const paths = (labels.length > 0 ? labels.map((label) => [name, profile, label]) : [[name, profile]]).map(
    (segments) => segments.map((segment) => encodeURIComponent(segment).replaceAll('%2C', ',')).join('/'),
  );
  const failFast = config.flag('failFast')?.value || new URLSearchParams(options).get('fail-fast') === 'true';
  return {
    origin,
    urls: paths.flatMap((path) => bases.map((base) => `${base.replace(/\/+$/, '')}/${path}`)),
    headers: headersOf(config),
    timeoutMs: config.milliseconds('requestReadTimeout')?.value,
    optional: !failFast && (imported?.value.startsWith('optional:') ?? true),
    imported: imported !== undefined,
  };
}

function headersOf(config: Properties): Record<string, string> {
  const headers: Record<string, string> = {};
  for (const name of config.names('headers')) {
    const value = config.at('headers').named(name).text();
    if (value === undefined) continue;
    // The message of `fetch` would quote the value.
    if (/^[\w-]+$/.test(name) && /^[ -~]*$/.test(value.value)) headers[name.toLowerCase()] = value.value;
    else config.error(value, 'expected a header’s name, and a value in printable ASCII');
  }
  const [user, password, token] = ['username', 'password', 'token'].map((key) => config.text(key)?.value);
  if (password !== undefined) headers.authorization = basic(user ?? 'user', password);
  if (token !== undefined) headers['x-config-token'] = token;
  return headers;
}

function basic(user: string, password: string): string {
  return `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
}

/** The sources of the first URL that answers, strongest first; or why none did. */
export async function fetchSources(request: ConfigRequest): Promise<PropertySource[] | { failure: string }> {
  const failures: string[] = [];
  for (const url of request.urls) {
    if (!/^https?:/i.test(url) || !URL.canParse(url))
      return { failure: 'expected an http:// or https:// URL' };
    const target = new URL(url);
    try {
      return await fetchOne(target, request);
    } catch (error) {
      failures.push(`${target.origin}${target.pathname}: ${messageOf(toError(error).cause ?? error)}`);
    }
  }
  return { failure: failures.join('; ') };
}

async function fetchOne(url: URL, { headers, timeoutMs }: ConfigRequest): Promise<PropertySource[]> {
  const inUrl = url.username && basic(decodeURIComponent(url.username), decodeURIComponent(url.password));
  const response = await fetch(`${url.origin}${url.pathname}${url.search}`, {
    headers: { accept: 'application/json', ...(inUrl && { authorization: inUrl }), ...headers },
    // A redirect would carry the token to wherever it leads.
    redirect: 'manual',
    signal: AbortSignal.timeout(timeoutMs !== undefined && timeoutMs > 0 ? timeoutMs : DEFAULT_TIMEOUT_MS),
  });
  const text = await boundedText(response);
  if (response.status === 404)
    throw new Error('answered 404, as it does for an unknown label or a broken file');
  if (response.status !== 200) throw new Error(`answered ${response.status}`);
  return propertySourcesOf(text).map(({ name, source }) => {
    const origin: Origin = { kind: 'document', source: `config server (${shortName(name)})` };
    const entries = Object.entries(source).map(([key, value]): [string, Tree] =>
      // So the server marks what it could not decrypt. Without the key, a password or a guard would just be gone.
      key.startsWith('invalid.') && value === '<n/a>'
        ? [key.slice('invalid.'.length), treeOf('{cipher}', origin)]
        : [key, treeOf(value, origin)],
    );
    return documentSource(new Mapping(new Map(entries), origin));
  });
}

/** A server names a source by its repository, its own path to the file and its loader's remarks. */
function shortName(name: string): string {
  const file = name.match(/[\w.-]+\.(?:ya?ml|properties)\b/g)?.at(-1);
  return file === undefined ? name : [file, ...(name.match(/document #\d+/) ?? [])].join(', ');
}

async function boundedText({ body }: Response): Promise<string> {
  const bytes = body === null ? Buffer.alloc(0) : await readUpTo(body, MAX_FILE_BYTES);
  if (bytes === undefined) throw new Error(`answered with more than ${MAX_FILE_BYTES / 2 ** 20} MB`);
  return bytes.toString();
}

function propertySourcesOf(text: string): z.output<typeof answerSchema>['propertySources'] {
  try {
    return answerSchema.parse(JSON.parse(text)).propertySources;
  } catch {
    // The parser's own message would quote the answer, which holds secrets.
    throw new Error('expected JSON with propertySources, as at /APPLICATION/PROFILE');
  }
}
