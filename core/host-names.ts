import dns from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import { LRUCache } from 'lru-cache';
import type { Clock } from './clock.js';
import { toError } from './errors.js';

/** Gives all addresses of a host name, or rejects. */
export type Resolve = (name: string) => Promise<readonly string[]>;

/** The system's resolver, which also reads the hosts file and the search domains. It tells no TTL. */
const systemResolve: Resolve = (name) =>
  new Promise((resolve, reject) => {
    dns.lookup(name, { all: true }, (error, found) =>
      error ? reject(error) : resolve(found.map(({ address }) => address)),
    );
  });

export interface Resolution {
  /** From the last lookup that gave any. */
  readonly addresses: readonly string[];
  /** Why the latest lookup gave none. */
  readonly error?: Error | undefined;
}

interface Entry {
  resolution: Resolution | undefined;
  resolvedAtMs: number;
  askedAtMs: number;
  pending: Promise<Resolution> | undefined;
}

/** As many as a registry holds instances by default. */
const MOST_NAMES = 100_000;
const MOST_ADDRESSES = 1_000;

/** Remembers what host names resolve to. Each has one lookup under way at most, since one cannot be cancelled. */
export class HostNames {
  readonly #clock: Clock;
  readonly #resolve: Resolve;
  /** Bounded by size, since a bound by count would set all its memory aside at once. */
  readonly #entries = new LRUCache<string, Entry>({ maxSize: MOST_NAMES, sizeCalculation: () => 1 });

  constructor(clock: Clock, resolve: Resolve = systemResolve) {
    this.#clock = clock;
    this.#resolve = resolve;
  }

  /** Undefined until a lookup has ended. */
  known(name: string): Resolution | undefined {
    return this.#entries.get(name)?.resolution;
  }

  /** Whether what is known is older than `maxAgeMs`, and a lookup that began within `patienceMs` is under way. */
  isAboutToBeRenewed(name: string, maxAgeMs: number, patienceMs: number): boolean {
    const entry = this.#entries.get(name);
    if (entry?.pending === undefined) return false;
    const nowMs = this.#clock.nowMs();
    return nowMs - entry.resolvedAtMs > maxAgeMs && nowMs - entry.askedAtMs < patienceMs;
  }

  /** Looks the name up, unless that was done within `maxAgeMs`. It never rejects. */
  async lookUp(name: string, maxAgeMs: number): Promise<Resolution> {
    const entry = this.#entries.get(name) ?? {
      resolution: undefined,
      resolvedAtMs: 0,
      askedAtMs: 0,
      pending: undefined,
    };
    if (entry.resolution && this.#clock.nowMs() - entry.resolvedAtMs < maxAgeMs) return entry.resolution;
    this.#entries.set(name, entry);
    if (entry.pending === undefined) entry.askedAtMs = this.#clock.nowMs();
    entry.pending ??= this.#ask(name, entry.resolution).then((resolution) => {
      entry.resolution = resolution;
      entry.resolvedAtMs = this.#clock.nowMs();
      entry.pending = undefined;
      return resolution;
    });
    return entry.pending;
  }

  async #ask(name: string, last: Resolution | undefined): Promise<Resolution> {
    try {
      const addresses = [...new Set(await this.#resolve(name))].slice(0, MOST_ADDRESSES);
      if (addresses.length === 0) throw new Error(`${name} has no address`);
      return { addresses };
    } catch (error) {
      return { addresses: last?.addresses ?? [], error: toError(error) };
    }
  }
}

/** Options for `net.connect` that make it try these addresses for its host, in turn. */
export function connectingTo(addresses: readonly string[]): {
  autoSelectFamily: true;
  lookup: LookupFunction;
} {
  const all = addresses.map((address) => ({ address, family: isIP(address) }));
  return {
    autoSelectFamily: true,
    // A TLS socket is not ready for an answer in the turn in which it asks.
    lookup: (_name, _options, callback) => process.nextTick(callback, null, all),
  };
}
