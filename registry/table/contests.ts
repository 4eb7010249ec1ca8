import type { Clock } from '../../core/clock.js';
import type { Logger } from '../../core/log.js';
import { isRemoval } from './change-log.js';
import { keyOf, type Lease, patienceMs } from './lease.js';
import type { Registry } from './registry.js';

/** Another node does not say whose heartbeat it took, so that is believed for this many intervals only. */
const HEARSAY_INTERVALS = 10;

interface Contest {
  readonly openedAtMs: number;
  /** The version whose holder was last heard here, and when. */
  version: string | undefined;
  heardAtMs: number;
  heardElsewhereAtMs: number;
  /** When a heartbeat last meant another version than the record's. */
  disputedAtMs: number;
}

/**
 * Tells a stale record from one that is another live process's, as when the workers of one server differ in
 * their metadata. If each were told to register again, they would replace the record with every heartbeat.
 */
export class Contests {
  readonly #clock: Clock;
  readonly #logger: Logger;
  /** By key, the records that were found stale. */
  readonly #open = new Map<string, Contest>();
  readonly #reported = new Set<string>();

  constructor(registry: Registry, clock: Clock, logger: Logger) {
    this.#clock = clock;
    this.#logger = logger;
    registry.onRenewal((lease, origin) => {
      const contest = origin === 'store' ? this.#about(lease) : undefined;
      if (contest !== undefined) contest.heardElsewhereAtMs = clock.nowMs();
    });
    registry.log.subscribe(({ kind, lease }) => {
      if (!isRemoval(kind)) return;
      this.#open.delete(keyOf(lease.instance));
      this.#reported.delete(keyOf(lease.instance));
    });
  }

  /** Notes a heartbeat that means the record as it is. */
  confirm(lease: Lease, version: string | undefined): void {
    const contest = this.#about(lease);
    if (contest === undefined) return;
    contest.version = version;
    contest.heardAtMs = this.#clock.nowMs();
  }

  /** Notes a heartbeat that means another record, and tells whether its sender is to replace this one. */
  dispute(lease: Lease, version: string | undefined): boolean {
    const { service, id } = lease.instance;
    const key = keyOf(lease.instance);
    const nowMs = this.#clock.nowMs();
    const contest = this.#about(lease);
    if (contest === undefined || !isDefended(lease, contest, nowMs)) {
      const times = { openedAtMs: nowMs, heardAtMs: nowMs, disputedAtMs: nowMs };
      this.#open.set(key, { version, heardElsewhereAtMs: -Infinity, ...times });
      return true;
    }
    contest.disputedAtMs = nowMs;
    if (!this.#reported.has(key)) {
      this.#logger.warn(
        { service, id },
        'Several processes renew this instance with different records. One is listed while it renews.',
      );
    }
    this.#reported.add(key);
    return false;
  }

  #about(lease: Lease): Contest | undefined {
    if (this.#open.size === 0) return undefined;
    const key = keyOf(lease.instance);
    const contest = this.#open.get(key);
    if (contest === undefined || this.#clock.nowMs() - contest.disputedAtMs < patienceMs(lease))
      return contest;
    this.#open.delete(key);
    return undefined;
  }
}

function isDefended(lease: Lease, contest: Contest, nowMs: number): boolean {
  if (typeof lease.version !== 'string') return false;
  const sinceMs = nowMs - patienceMs(lease);
  if (contest.version === lease.version && contest.heardAtMs > sinceMs) return true;
  const isBelieved = nowMs - contest.openedAtMs < HEARSAY_INTERVALS * lease.renewalIntervalMs;
  return isBelieved && contest.heardElsewhereAtMs > sinceMs;
}
