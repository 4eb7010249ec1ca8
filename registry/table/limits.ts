import { isIPv6 } from 'node:net';
import type { Instance } from '../../core/instance.js';
import type { RegistrySettings } from '../../core/settings/schema/registry.js';
import { Refusal } from './errors.js';

export type Limits = RegistrySettings['limits'];

/** Control characters and half surrogate pairs, which neither a URL nor XML can carry. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}]/u;
/** Also an IPv4 address, and nothing that would end the host part of a URL. */
const HOST_NAME = /^[\p{L}\p{N}_.-]+$/u;

function checkName(field: string, name: string, { nameLength }: Limits): void {
  if (name.length > nameLength) {
    throw new Refusal(400, `${field} is longer than ${nameLength} characters (registry.limits.nameLength).`);
  }
  if (UNPRINTABLE.test(name)) throw new Refusal(400, `${field} holds a control character.`);
}

function checkPathSegment(field: string, name: string, limits: Limits): void {
  checkName(field, name, limits);
  if (/^\.{0,2}$/.test(name.trim())) throw new Refusal(400, `${field} cannot be blank, "." or "..".`);
}

export function checkMetadata(metadata: Instance['metadata'], { metadataSize }: Limits): void {
  if (Buffer.byteLength(JSON.stringify(metadata)) > metadataSize) {
    throw new Refusal(400, `metadata is larger than ${metadataSize} bytes (registry.limits.metadataSize).`);
  }
}

export function checkServiceName(service: string, limits: Limits): void {
  checkPathSegment('The service name', service, limits);
  if (/[/,]/.test(service)) throw new Refusal(400, 'The service name cannot hold a slash or a comma.');
}

/** What an instance must satisfy, whichever API brought it. */
export function checkInstance({ service, id, host, zone, metadata }: Instance, limits: Limits): void {
  checkServiceName(service, limits);
  checkName('host', host, limits);
  if (!HOST_NAME.test(host) && !isIPv6(host))
    throw new Refusal(400, 'host must be a host name or an IP address, with no port.');
  checkPathSegment('id', id, limits);
  checkName('zone', zone ?? '', limits);
  checkMetadata(metadata, limits);
}
