import type { Logger } from '../../core/log.js';
import type { SelfPreservationState } from '../../core/protocol.js';
import type { RegistrySettings } from '../../core/settings/schema/registry.js';
import { heardAtMs, isKnownDead, isSilent, patienceMs, type TimedLease } from './lease.js';

type Settings = RegistrySettings['selfPreservation'];

/**
 * Counts the instances that were there at `onsetMs`, and how many of them stopped within one heartbeat of
 * it. Each newcomer makes up for one that stopped: replacing instances is churn, not a broken network.
 */
function census(leases: Iterable<TimedLease>, onsetMs: number, nowMs: number): { lost: number; of: number } {
  let lost = 0;
  let of = 0;
  for (const lease of leases) {
    if (isKnownDead(lease) || lease.declared) continue;
    const silent = isSilent(lease, nowMs);
    if (lease.startedAtMs > onsetMs) {
      if (!silent) lost--;
      continue;
    }
    of++;
    if (silent && lease.beating && heardAtMs(lease) <= onsetMs + patienceMs(lease)) lost++;
  }
  return { lost, of };
}

/** Tells many deaths at once, which more likely mean that the registry is cut off, from ordinary ones. */
export class SelfPreservation {
  readonly #settings: Settings;
  readonly #logger: Logger;
  #pause: { onsetMs: number; endsAtMs: number; reason: string } | undefined;

  constructor(settings: Settings, logger: Logger) {
    this.#settings = settings;
    this.#logger = logger;
  }

  get active(): boolean {
    return this.#pause !== undefined;
  }

  state(nowMs: number): SelfPreservationState {
    return {
      enabled: this.#settings.enabled,
      active: this.active,
      reason: this.#pause?.reason ?? null,
      endsInMs: this.#pause ? Math.max(0, Math.round(this.#pause.endsAtMs - nowMs)) : null,
    };
  }

  /** Follows the leases, when they are all moved later. */
  shift(byMs: number): void {
    if (this.#pause !== undefined) this.#pause.onsetMs += byMs;
  }

  /** Decides about the expired leases. After `recovered`, those still silent need time for their turn. */
  judge(
    expired: TimedLease[],
    all: () => Iterable<TimedLease>,
    nowMs: number,
  ): 'evict' | 'wait' | 'recovered' {
    if (this.#pause === undefined) return this.#begins(expired, all(), nowMs) ? 'wait' : 'evict';
    if (!this.#isMost(census(all(), this.#pause.onsetMs, nowMs))) {
      this.#pause = undefined;
      this.#logger.info('Heartbeats are back. Eviction resumes after one more lease.');
      return 'recovered';
    }
    if (nowMs < this.#pause.endsAtMs) return 'wait';
    this.#pause = undefined;
    // Longer leases from the same outage end later, and must not start a second pause.
    for (const lease of all()) if (isSilent(lease, nowMs)) lease.beating = false;
    this.#logger.warn('Heartbeats did not come back within registry.selfPreservation.maxPause. Evicting.');
    return 'evict';
  }

  #begins(expired: TimedLease[], all: Iterable<TimedLease>, nowMs: number): boolean {
    const stopped = expired.filter((lease) => lease.beating && !isKnownDead(lease));
    if (!this.#settings.enabled || stopped.length === 0) return false;
    const onsetMs = stopped.reduce((latestMs, lease) => Math.max(latestMs, heardAtMs(lease)), -Infinity);
    const count = census(all, onsetMs, nowMs);
    if (!this.#isMost(count)) return false;
    const reason = `${count.lost} of ${count.of} instances stopped renewing at once, which looks like a network fault.`;
    this.#pause = { onsetMs, endsAtMs: nowMs + this.#settings.maxPause, reason };
    this.#logger.warn({ maxPauseMs: this.#settings.maxPause }, `Eviction is paused: ${reason}`);
    return true;
  }

  #isMost({ lost, of }: { lost: number; of: number }): boolean {
    return lost > 1 && lost * 100 > of * this.#settings.threshold;
  }
}
