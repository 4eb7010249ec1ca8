import { z } from 'zod';
import { messageOf, toError } from '../../../errors.js';
import { readUpTo } from '../../../read-up-to.js';
import type { Origin } from '../../model/origin.js';
import { Mapping, treeOf } from '../../model/tree.js';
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
  const imported = properties
    .list('spring.config.import')
    ?.items.find(({ value }) => /^(optional:)?configserver:/.test(value));
  const uris = config.list('uri');
  const discovered = config.flag('discovery.enabled');
  if (discovered?.value && uris === undefined) {
    properties.error(discovered, 'is not supported; expected spring.cloud.config.uri in its place');
  }
  const origin = imported?.origin ?? uris?.origin;
  if (origin === undefined) return undefined;
  const importedUrl = imported?.value.replace(/^.*?configserver:/, '').replace(/\?.*/, '');
  const bases = importedUrl ? [importedUrl] : (uris?.items.map(({ value }) => value) ?? [DEFAULT_URL]);
  const path = [
    (config.text('name') ?? properties.text('spring.application.name'))?.value ?? 'application',
    config.text('profile')?.value ?? (profiles.join(',') || 'default'),
    config.text('label')?.value.replaceAll('/', '(_)') ?? [],
  ]
    .flat()
    .map((segment) => encodeURIComponent(segment).replaceAll('%2C', ','));
  const [password, token] = [config.text('password')?.value, config.text('token')?.value];
  const failFast = config.flag('failFast')?.value ?? false;
  return {
    origin,
    urls: bases.map((base) => [base.replace(/\/+$/, ''), ...path].join('/')),
    headers: {
      ...(password !== undefined && {
        authorization: basic(config.text('username')?.value ?? 'user', password),
      }),
      ...(token !== undefined && { 'x-config-token': token }),
    },
    timeoutMs: config.milliseconds('requestReadTimeout')?.value,
    optional: !failFast && (imported?.value.startsWith('optional:') ?? true),
    imported: imported !== undefined,
  };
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
  if (response.status !== 200) throw new Error(`answered ${response.status}`);
  return propertySourcesOf(text).map(({ name, source }) => {
    const origin: Origin = { kind: 'document', source: `config server (${name})` };
    return documentSource(
      new Mapping(
        new Map(Object.entries(source).map(([key, value]) => [key, treeOf(value, origin)])),
        origin,
      ),
    );
  });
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
