import { readFileSync } from 'node:fs';
import { unescape as percentDecoded } from 'node:querystring';
import { messageOf, SettingsError } from '../errors.js';
import type { ConnectionSettings } from '../settings/schema/discovery.js';
import { unbracketed } from '../text.js';

export type Dialect = 'native' | 'eureka';

/** One registry URL, taken apart. Only `authorization` is secret. */
export interface RegistryAddress {
  readonly origin: string;
  /** Empty, or a path with no slash at the end. */
  readonly basePath: string;
  readonly host: string;
  readonly port: number;
  readonly authorization: string | undefined;
}

export function parseAddress(text: string, token: string | undefined): RegistryAddress {
  const url = new URL(text);
  const bearer = token === undefined ? undefined : `Bearer ${token}`;
  const basic = `${percentDecoded(url.username)}:${percentDecoded(url.password)}`;
  return {
    origin: url.origin,
    basePath: url.pathname.replace(/\/+$/, ''),
    host: unbracketed(url.hostname),
    port: Number(url.port || (url.protocol === 'https:' ? 443 : 80)),
    authorization: basic === ':' ? bearer : `Basic ${Buffer.from(basic).toString('base64')}`,
  };
}

export function dialectFor({ protocol, url }: Pick<ConnectionSettings, 'protocol' | 'url'>): Dialect {
  if (protocol !== 'auto') return protocol;
  const addresses = url.map((text) => parseAddress(text, undefined));
  const eureka = addresses.filter(({ basePath }) => /\/eureka(\/v2)?$/.test(basePath));
  if (eureka.length === 0) return 'native';
  if (eureka.length === addresses.length) return 'eureka';
  throw new SettingsError('registry.url: either every URL ends in /eureka, or none does.');
}

/** The certificates of a setting that holds PEM text or names a file. */
export function readAuthority(setting: string, value: string): string {
  if (value.includes('-----BEGIN')) return value;
  try {
    return readFileSync(value, 'utf8');
  } catch (error) {
    throw new SettingsError(`${setting}: ${messageOf(error)}`, { cause: error });
  }
}
