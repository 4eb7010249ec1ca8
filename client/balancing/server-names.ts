import { isIP, isIPv4 } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import { type Cancel, type Clock, every, pause } from '../../core/clock.js';
import { messageOf } from '../../core/errors.js';
import { HostNames, type Resolution, type Resolve } from '../../core/host-names.js';
import type { Instance } from '../../core/instance.js';
import type { Logger } from '../../core/log.js';

/** The system's resolver tells no TTL. This is as short as those of service records usually are. */
const LOOKUP_INTERVAL_MS = 5_000;
/** A name whose address cannot be reached is looked up again this often at most. */
const SHORTEST_INTERVAL_MS = 250;
/** After this, calls go to the name as it is, so that one slow name does not hold up a whole list. */
const FIRST_LOOKUP_PATIENCE_MS = 250;

/**
 * One instance for each address of a named server. Both families are taken to lead to the same servers, so
 * the one with more addresses counts, and each of those has one of the other to fall back on.
 */
function atEachAddress(server: Instance, addresses: readonly string[]): Instance[] {
  const isLikeFirst = (address: string): boolean => isIPv4(address) === isIPv4(addresses[0] ?? '');
  const families = [
    addresses.filter(isLikeFirst).sort(),
    addresses.filter((each) => !isLikeFirst(each)).sort(),
  ];
  const [main = [], other = []] = families.sort((one, another) => another.length - one.length);
  if (main.length === 0) return [server];
  return main.map((address, index) => {
    const fallback = other[index % other.length];
    const id = main.length === 1 ? server.id : `${server.id}@${address}`;
    return { ...server, id, addresses: fallback === undefined ? [address] : [address, fallback] };
  });
}

interface ServerNamesOptions {
  /** Its timers must keep no process running. */
  readonly clock: Clock;
  readonly logger: Logger;
  readonly resolve: Resolve | undefined;
  onChange(): void;
}

interface Followed {
  /** Until the first lookup has ended, or has been waited for long enough. */
  firstLookup: Promise<void> | undefined;
  isLookingUp: boolean;
  seen: Resolution;
}

/** Follows the addresses of the host names in `servers`, each from the first call that needs it. */
export class ServerNames {
  readonly #options: ServerNamesOptions;
  readonly #followed = new Map<string, Followed>();
  #hostNames: HostNames | undefined;
  #stopLookups: Cancel | undefined;

  constructor(options: ServerNamesOptions) {
    this.#options = options;
  }

  /** Gives a promise while it is worth waiting to learn where these servers are. */
  awaited(servers: readonly Instance[]): Promise<unknown> | undefined {
    const pending = servers.flatMap(({ host }) => this.#follow(host)?.firstLookup ?? []);
    return pending.length > 0 ? Promise.all(pending) : undefined;
  }

  /** A name that has never resolved stays as it is, so that a call to it fails with the cause. */
  expand(servers: readonly Instance[]): Instance[] {
    return servers.flatMap((server) =>
      atEachAddress(server, this.#follow(server.host)?.seen.addresses ?? []),
    );
  }

  /** For a name that may have moved. */
  doubt(host: string): void {
    void this.#lookUp(host, SHORTEST_INTERVAL_MS);
  }

  /** Stops following any name but those of these servers. */
  keepOnly(servers: readonly Instance[]): void {
    const hosts = new Set(servers.map(({ host }) => host));
    for (const host of this.#followed.keys()) if (!hosts.has(host)) this.#followed.delete(host);
    if (this.#followed.size > 0) return;
    this.#stopLookups?.();
    this.#stopLookups = undefined;
  }

  #follow(host: string): Followed | undefined {
    const known = this.#followed.get(host);
    if (known !== undefined || isIP(host) !== 0) return known;
    const { clock } = this.#options;
    const followed: Followed = { firstLookup: undefined, isLookingUp: false, seen: { addresses: [] } };
    const found = new AbortController();
    this.#followed.set(host, followed);
    void this.#lookUp(host, 0).then(() => found.abort());
    followed.firstLookup = pause(clock, FIRST_LOOKUP_PATIENCE_MS, found.signal).then(() => {
      followed.firstLookup = undefined;
    });
    this.#stopLookups ??= every(clock, LOOKUP_INTERVAL_MS, () => {
      for (const each of this.#followed.keys()) void this.#lookUp(each, 0);
    });
    return followed;
  }

  async #lookUp(host: string, maxAgeMs: number): Promise<void> {
    const { clock, resolve, logger, onChange } = this.#options;
    this.#hostNames ??= new HostNames(clock, resolve);
    const followed = this.#followed.get(host);
    if (followed === undefined || followed.isLookingUp) return;
    followed.isLookingUp = true;
    const latest = await this.#hostNames.lookUp(host, maxAgeMs);
    followed.isLookingUp = false;
    if (this.#followed.get(host) !== followed) return;
    const { seen } = followed;
    followed.seen = latest;
    if (latest.error && !seen.error && latest.addresses.length > 0)
      logger.warn(`${host} cannot be looked up, so its last addresses are used: ${messageOf(latest.error)}`);
    if (!isDeepStrictEqual(latest.addresses.toSorted(), seen.addresses.toSorted())) onChange();
  }
}
