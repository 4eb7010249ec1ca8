import { readFile } from 'node:fs/promises';
import type { RedisOptions } from 'ioredis';
import { messageOf, SettingsError } from '../../core/errors.js';
import type { RegistrySettings } from '../../core/settings/schema/registry.js';
import { unbracketed } from '../../core/text.js';

const REDIS_PORT = 6379;
const SENTINEL_PORT = 26_379;

const URL_PARTS =
  /^redis(?<tls>s)?(?<sentinel>\+sentinel)?:\/\/(?:(?<user>[^:@]*)(?::(?<password>.*))?@)?(?<hosts>[^/?#@]+)(?<path>\/[^?#@]*)?$/;

/** The message leaves the URL out, since it may hold a password. */
function malformed(): SettingsError {
  return new SettingsError(
    'registry.redis: expected redis[s]://[user:password@]host[:port][/db] or ' +
      'redis[s]+sentinel://[user:password@]host:port,host:port/master[/db]',
  );
}

function decode(text: string | undefined): string | undefined {
  try {
    return text ? decodeURIComponent(text) : undefined;
  } catch {
    throw new SettingsError('registry.redis: write a percent sign in the URL as %25');
  }
}

function readHost(authority: string, defaultPort: number): { host: string; port: number } {
  const url = URL.parse(`redis://${authority}`);
  if (!url?.hostname) throw malformed();
  return { host: unbracketed(url.hostname), port: Number(url.port || defaultPort) };
}

async function readAuthority(file: string | undefined): Promise<Buffer | undefined> {
  try {
    return file === undefined ? undefined : await readFile(file);
  } catch (error) {
    throw new SettingsError(`registry.redisCa: ${messageOf(error)}`, { cause: error });
  }
}

/** Where Redis is and how to sign in, as ioredis takes it. */
export async function redisAddress(
  url: string,
  { redisCa, sentinelPassword }: Pick<RegistrySettings, 'redisCa' | 'sentinelPassword'>,
): Promise<RedisOptions> {
  const parts = URL_PARTS.exec(url)?.groups;
  if (parts?.hosts === undefined) throw malformed();
  const hosts = parts.hosts
    .split(',')
    .map((host) => readHost(host, parts.sentinel ? SENTINEL_PORT : REDIS_PORT));
  const path = (parts.path ?? '').split('/').filter((segment) => segment !== '');
  const name = parts.sentinel && decode(path.shift());
  const db = path.join('/');
  if (!/^\d*$/.test(db) || (parts.sentinel ? name === undefined : hosts.length > 1)) throw malformed();

  const tls = parts.tls ? { ca: await readAuthority(redisCa) } : undefined;
  const common = { username: decode(parts.user), password: decode(parts.password), db: Number(db), tls };
  if (!parts.sentinel) return { ...common, ...hosts[0] };
  const overTls = { sentinelTLS: tls, enableTLSForSentinelMode: tls !== undefined };
  return { ...common, ...overTls, sentinels: hosts, name, sentinelPassword };
}
