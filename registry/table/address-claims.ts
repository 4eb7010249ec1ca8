import { isIPv6 } from 'node:net';
import ipaddr from 'ipaddr.js';
import type { Instance } from '../../core/instance.js';
import { keyOf, type Lease } from './lease.js';

/** More names than one process goes by. It bounds the work of a registration. */
const MOST_AT_ONE_ADDRESS = 64;

/** One spelling for each host, as far as that can be known without DNS. */
function plainHost(host: string): string {
  if (isIPv6(host) && ipaddr.isValid(host)) return ipaddr.process(host).toString();
  const name = host.toLowerCase().replace(/\.$/, '');
  return name === 'localhost' ? '127.0.0.1' : name;
}

/** Eureka's clients call either the host name or the IP address, at either port. */
function addressesOf({ host, port, eureka }: Instance): string[] {
  if (eureka === undefined) return [`${port} ${plainHost(host)}`];
  const enabled = [eureka.port, eureka.securePort].filter((each) => each.enabled).map(({ number }) => number);
  const hosts = [...new Set([host, eureka.ipAddr].map(plainHost))];
  return [...new Set([port, ...enabled])].flatMap((number) => hosts.map((name) => `${number} ${name}`));
}

/**
 * Knows which records have not been heard from since another service registered at their address. One
 * process with two names answers that with its next heartbeat, and a dead one never does.
 */
export class AddressClaims {
  /** The records at each address that nobody has challenged. */
  readonly #holders = new Map<string, Lease[]>();
  readonly #challenged = new Set<string>();

  get challenged(): ReadonlySet<string> {
    return this.#challenged;
  }

  /** Notes a registration, and gives the keys that it challenges. A store gives records `inAnyOrder`. */
  claim(lease: Lease, inAnyOrder: boolean): string[] {
    const rivals = addressesOf(lease.instance)
      .flatMap((address) => this.#holders.get(address) ?? [])
      .filter(({ instance }) => instance.service !== lease.instance.service);
    const isOutdated = inAnyOrder && rivals.some(({ registeredAt }) => registeredAt > lease.registeredAt);
    if (!isOutdated) this.#hold(lease);
    return (isOutdated ? [lease] : rivals).map((loser) => {
      const key = keyOf(loser.instance);
      this.release(loser);
      this.#challenged.add(key);
      return key;
    });
  }

  heardFrom(lease: Lease): void {
    if (this.#challenged.size > 0 && this.#challenged.delete(keyOf(lease.instance))) this.#hold(lease);
  }

  release({ instance }: Lease): void {
    this.#challenged.delete(keyOf(instance));
    const isOther = (holder: Lease): boolean =>
      holder.instance.id !== instance.id || holder.instance.service !== instance.service;
    for (const address of addressesOf(instance)) {
      const others = this.#holders.get(address)?.filter(isOther) ?? [];
      if (others.length > 0) this.#holders.set(address, others);
      else this.#holders.delete(address);
    }
  }

  #hold(lease: Lease): void {
    for (const address of addressesOf(lease.instance)) {
      const others = this.#holders.get(address) ?? [];
      this.#holders.set(address, others.slice(1 - MOST_AT_ONE_ADDRESS).concat(lease));
    }
  }
}
