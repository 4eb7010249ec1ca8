import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

const ADDRESS_BITS = 128;
/** IPv4 is held as its IPv4-mapped IPv6 form (RFC 4291), so that both spellings are one address. */
const IPV4_BITS = 32n;
const IPV4_MAPPED = 0xffffn << IPV4_BITS;

/** Addresses and CIDR ranges of both families. A look-up costs one probe for each prefix length in use. */
export class AddressList {
  readonly #networksByHostBits = new Map<bigint, Set<bigint>>();

  constructor(ranges: readonly string[]) {
    for (const range of ranges) {
      const [address = '', prefixBits] = range.split('/');
      const familyBits = address.includes(':') ? ADDRESS_BITS : 32;
      const hostBits = BigInt(familyBits - Number(prefixBits ?? familyBits));
      const networks = this.#networksByHostBits.get(hostBits) ?? new Set();
      this.#networksByHostBits.set(hostBits, networks.add(toNumber(address) >> hostBits));
    }
  }

  /** Undefined when the text is no address, which a guard must not take for "not listed". */
  has(address: string): boolean | undefined {
    if (isIP(address) === 0) return undefined;
    const number = toNumber(address);
    const isIpv4 = number >> IPV4_BITS === IPV4_MAPPED >> IPV4_BITS;
    for (const [hostBits, networks] of this.#networksByHostBits) {
      // A wider range, such as ::/0, is about IPv6 alone, though the mapped addresses lie within it.
      if (isIpv4 && hostBits > IPV4_BITS) continue;
      if (networks.has(number >> hostBits)) return true;
    }
    return false;
  }
}

/** One spelling for each caller: an IPv4 address, or the /64 within which an IPv6 host picks its own. */
export function callerNetwork(address: string): string {
  // A trusted proxy may pass on any text, and this becomes a key that is kept.
  if (isIP(address) === 0) return 'unknown';
  if (!address.includes(':')) return address;
  const parsed = ipaddr.process(parseable(address));
  if (parsed instanceof ipaddr.IPv4) return parsed.toString();
  const network = parsed.parts.slice(0, 4).map((part) => part.toString(16));
  return `${network.join(':')}::/64`;
}

function toNumber(address: string): bigint {
  const parsed = ipaddr.parse(parseable(address));
  if (parsed instanceof ipaddr.IPv4) {
    return IPV4_MAPPED | BigInt(parsed.octets.reduce((number, octet) => number * 256 + octet, 0));
  }
  return parsed.parts.reduce((number, part) => (number << 16n) | BigInt(part), 0n);
}

/**
 * A link-local peer comes as `fe80::1%eth0.2`, and ipaddr.js refuses many interface names. It also takes
 * `::1.2.3.4` for an IPv4 address, which it is not.
 */
function parseable(address: string): string {
  return address.replace(/%.*/, '').replace(/^::(?=\d+\.)/, '::0:');
}
