// The names in the zone, less its domain: `orders`, `_orders._tcp`, and the targets of SRV records, which are
// `10-0-0-5.addr` for an IPv4 address, 32 hex digits and `.addr` for IPv6, and `db.example.com.host` for a name.
import { isIP, isIPv4 } from 'node:net';
import { domainToASCII } from 'node:url';
import ipaddr from 'ipaddr.js';
import type { Cancel } from '../../core/clock.js';
import type { Instance } from '../../core/instance.js';
import { isRemoval } from '../table/change-log.js';
import type { Registry } from '../table/registry.js';

const HOST_SUFFIX = '.host';

/** One spelling of an address, without an IPv6 zone, which means nothing on another machine. */
export function canonicalAddress(address: string): string {
  return isIPv4(address) ? address : ipaddr.process(address.replace(/%.*/, '')).toString();
}

/** An address if the record has one, else a host name. Eureka's clients give both. */
export function placeOf({ host, eureka }: Instance): string {
  const address = [host, eureka?.ipAddr ?? ''].find((each) => isIP(each) !== 0);
  if (address !== undefined) return canonicalAddress(address);
  return (/^[!-~]+$/.test(host) ? host.toLowerCase() : domainToASCII(host)).replace(/\.$/, '');
}

export function targetName(place: string): string {
  if (isIP(place) === 0) return place + HOST_SUFFIX;
  if (isIPv4(place)) return `${place.replaceAll('.', '-')}.addr`;
  return `${Buffer.from(ipaddr.parse(place).toByteArray()).toString('hex')}.addr`;
}

/** The address that a target's name spells. It needs no table, so it outlives the instance, as caches do. */
export function addressIn(name: string): string | undefined {
  const [, dashed, hex] = /^(?:([\d-]{7,15})|([\da-f]{32}))\.addr$/.exec(name) ?? [];
  if (hex !== undefined) return ipaddr.fromByteArray([...Buffer.from(hex, 'hex')]).toString();
  const address = dashed?.replaceAll('-', '.');
  return address !== undefined && isIPv4(address) ? address : undefined;
}

export function isDnsName(name: string): boolean {
  return name.length <= 253 && name.split('.').every((label) => label.length > 0 && label.length <= 63);
}

function count(counts: Map<string, number>, name: string, by: number): void {
  const sum = (counts.get(name) ?? 0) + by;
  if (sum > 0) counts.set(name, sum);
  else counts.delete(name);
}

/** Follows the table, for the names that cannot be looked up in it. */
export class NameIndex {
  readonly close: Cancel;
  readonly #hosts = new Map<string, number>();
  readonly #parents = new Map<string, number>([
    ['_tcp', 1],
    ['addr', 1],
  ]);

  constructor(registry: Registry) {
    for (const { instance } of registry.leases()) this.#count(instance, 1);
    this.close = registry.log.subscribe(({ kind, lease, before }) => {
      if (before !== undefined) this.#count(before.instance, -1);
      this.#count(lease.instance, isRemoval(kind) ? -1 : 1);
    });
  }

  /** The host that a target's name stands for. Only an instance's own is looked up: that is no recursion. */
  hostIn(name: string): string | undefined {
    return this.#hosts.has(name) ? name.slice(0, -HOST_SUFFIX.length) : undefined;
  }

  /** Whether there are names below it. A resolver takes NXDOMAIN to deny those too (RFC 8020). */
  isParent(name: string): boolean {
    return this.#parents.has(name);
  }

  #count(instance: Instance, by: number): void {
    const { service } = instance;
    const place = placeOf(instance);
    const names = service.includes('.') ? [service, `${service}._tcp`] : [];
    if (isIP(place) === 0) {
      names.push(targetName(place));
      count(this.#hosts, targetName(place), by);
    }
    for (const name of names) {
      for (let dot = name.indexOf('.'); dot !== -1; dot = name.indexOf('.', dot + 1))
        count(this.#parents, name.slice(dot + 1), by);
    }
  }
}
