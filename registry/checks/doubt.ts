import type { Clock } from '../../core/clock.js';
import type { Logger } from '../../core/log.js';
import type { RegistrySettings } from '../../core/settings/schema/registry.js';
import type { ProbeTarget } from './target.js';

/** How many instances are asked at once whether the network is there. */
const WITNESSES = 8;
/** A refusal comes from the host itself or else from a firewall, so it takes more of them to raise a doubt. */
const FEWEST_LOST = { silent: 2, refused: 4 };

/**
 * Tells instances that stop answering from a node that has lost its network. An instance is believed
 * dead only when another has answered since it first failed, or there are too few to tell.
 */
export class Doubt {
  readonly #settings: RegistrySettings['selfPreservation'];
  readonly #clock: Clock;
  readonly #logger: Logger;
  /** Those that were answering, and have not been found dead. */
  readonly #reachable = new Set<ProbeTarget>();
  /** Of those, the ones that began to fail after the last answer from anybody. */
  readonly #lost = new Set<ProbeTarget>();
  /** Those whose verdict waits for an answer from anybody. */
  readonly #held = new Set<ProbeTarget>();
  /** The best witness: where few instances are left, others that are asked may all be dead. */
  #lastToAnswer: ProbeTarget | undefined;
  #spell: { reason: string; endsAtMs: number } | undefined;
  /** A doubt has run out, and no other begins before there has been an answer. */
  #isSpent = false;

  constructor(settings: RegistrySettings['selfPreservation'], clock: Clock, logger: Logger) {
    this.#settings = settings;
    this.#clock = clock;
    this.#logger = logger;
  }

  get reason(): string | null {
    return this.#spell?.reason ?? null;
  }

  /** Whether this node doubts itself, and would learn better from this instance. */
  concerns(target: ProbeTarget): boolean {
    return this.#spell !== undefined && this.#reachable.has(target);
  }

  /** For one that was answering another node, or an earlier run of this one. */
  expectAnswers(target: ProbeTarget): void {
    this.#reachable.add(target);
  }

  /** Gives those whose verdicts can now be passed. */
  answered(target: ProbeTarget): ProbeTarget[] {
    this.#reachable.add(target);
    this.#lastToAnswer = target;
    this.#isSpent = false;
    if (this.#lost.size === 0 && this.#held.size === 0 && this.#spell === undefined) return [];
    this.#lost.clear();
    const held = [...this.#held];
    this.#held.clear();
    if (this.#spell === undefined) return held;
    this.#spell = undefined;
    this.#logger.info('Probes are answered again.');
    // What failed during the outage says nothing about the instances.
    for (const other of this.#reachable) {
      if (other === target) continue;
      other.failures = 0;
      other.hurry();
    }
    return [];
  }

  unanswered(target: ProbeTarget): void {
    const isFirst = target.failures === 1 || target.repeats === 1;
    if (isFirst && this.#reachable.has(target)) this.#lost.add(target);
  }

  /** Whether the instance is to blame for its silence. If that is not known yet, others are asked. */
  blames(target: ProbeTarget): boolean {
    if (this.#spell === undefined && !this.#mayBeOwnFault(target)) return true;
    this.#held.add(target);
    if (this.#spell !== undefined) return false;
    const best = this.#lastToAnswer;
    const awaitsBest = best !== undefined && !this.#lost.has(best);
    if (awaitsBest) best.hurry();
    if (this.#lost.size < Math.min(this.#reachable.size, WITNESSES)) this.#askWitnesses();
    else if (!awaitsBest) this.#begin();
    return false;
  }

  /** For one that has gone, or has been found dead. */
  forget(target: ProbeTarget): void {
    this.#reachable.delete(target);
    this.#lost.delete(target);
    this.#held.delete(target);
    if (this.#lastToAnswer === target) this.#lastToAnswer = undefined;
    if (this.#reachable.size < FEWEST_LOST.silent) this.#spell = undefined;
  }

  /** Ends a doubt that has lasted too long, and gives those whose verdicts can now be passed. */
  expire(): ProbeTarget[] {
    if (this.#spell === undefined || this.#clock.nowMs() < this.#spell.endsAtMs) return [];
    this.#spell = undefined;
    this.#isSpent = true;
    this.#logger.warn(
      'No probe was answered within registry.selfPreservation.maxPause. Failures count again.',
    );
    return [...this.#held];
  }

  #mayBeOwnFault(target: ProbeTarget): boolean {
    if (!this.#settings.enabled || this.#isSpent || !this.#lost.has(target)) return false;
    return this.#reachable.size >= FEWEST_LOST[target.last?.outcome === 'refused' ? 'refused' : 'silent'];
  }

  #askWitnesses(): void {
    let asked = 0;
    for (const other of this.#reachable) {
      if (this.#lost.has(other)) continue;
      // It has failed since before the last answer, and now counts with the rest.
      if (other.failures > 0 && other.last?.outcome !== 'unhealthy') this.#lost.add(other);
      else other.hurry();
      if (++asked === WITNESSES) return;
    }
  }

  #begin(): void {
    const reason =
      `This node’s probes suddenly reach none of ${this.#reachable.size} instances, which looks like a ` +
      'network fault. It marks none of them DOWN.';
    this.#spell = { reason, endsAtMs: this.#clock.nowMs() + this.#settings.maxPause };
    this.#logger.warn({ maxPauseMs: this.#settings.maxPause }, reason);
  }
}
