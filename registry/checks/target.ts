import { type Check, CONFIRM_AFTER_MS, SHORTEST_CHECK_INTERVAL_MS } from '../../core/check.js';
import type { Cancel, Clock, Random } from '../../core/clock.js';
import type { Instance } from '../../core/instance.js';
import type { ProbeResult, StartProbe } from './probe.js';
import type { Turn, Turns } from './turns.js';

export interface TargetSurroundings {
  readonly clock: Clock;
  readonly random: Random;
  readonly turns: Turns;
  readonly probe: StartProbe;
  onResult(target: ProbeTarget, result: ProbeResult): void;
}

/** An instance that this node probes: when the next probe is due, and what the last ones showed. */
export class ProbeTarget {
  readonly instance: Instance;
  readonly check: Check;
  /** Failed probes in a row. */
  failures = 0;
  /** How many of the latest probes gave the same result. */
  repeats = 0;
  last: ProbeResult | undefined;
  hasAnswered = false;
  /** Since when its probe has been due and waiting for a turn. */
  dueSinceMs: number | undefined;
  readonly #surroundings: TargetSurroundings;
  #phase: 'resting' | 'due' | 'probing' | 'stopped' = 'resting';
  #startedAtMs = -Infinity;
  /** When the latest probe was meant to start. A wait for its turn does not move the next one. */
  #plannedAtMs = 0;
  #isHurried = false;
  #isSpread = false;
  #cancel: Cancel | undefined;

  constructor(instance: Instance, check: Check, firstInMs: number, surroundings: TargetSurroundings) {
    this.instance = instance;
    this.check = check;
    this.#surroundings = surroundings;
    this.#isSpread = firstInMs > 0;
    this.#restUntil(surroundings.clock.nowMs() + firstInMs);
  }

  /** Has a new probe start as soon as the floor on intervals allows. */
  hurry(): void {
    if (this.#phase === 'probing') this.#isHurried = true;
    if (this.#phase !== 'resting') return;
    this.#cancel?.();
    this.#isSpread = false;
    this.#restUntil(this.#surroundings.clock.nowMs());
  }

  stop(): void {
    this.#phase = 'stopped';
    this.#cancel?.();
    this.#cancel = undefined;
  }

  #restUntil(atMs: number): void {
    const { clock, turns } = this.#surroundings;
    this.#phase = 'resting';
    this.#plannedAtMs = atMs;
    const waitMs = Math.max(atMs, this.#startedAtMs + SHORTEST_CHECK_INTERVAL_MS) - clock.nowMs();
    this.#cancel = clock.after(Math.max(0, waitMs), () => {
      this.#phase = 'due';
      this.dueSinceMs = clock.nowMs();
      this.#cancel = () => turns.withdraw(this.#turn);
      turns.add(this.#turn, this.last?.outcome === 'silent');
    });
  }

  readonly #turn: Turn = (ended) => {
    const { clock, probe, onResult } = this.#surroundings;
    this.#phase = 'probing';
    this.#startedAtMs = clock.nowMs();
    this.dueSinceMs = undefined;
    const cancelProbe = probe(this.instance, this.check, (result) => {
      if (result.outcome !== 'unsent') this.#note(result);
      this.#restUntil(this.#nextAtMs());
      ended();
      onResult(this, result);
    });
    this.#cancel = () => {
      cancelProbe();
      ended();
    };
  };

  #note(result: ProbeResult): void {
    this.failures = result.outcome === 'passed' ? 0 : this.failures + 1;
    this.repeats = result.reason === this.last?.reason ? this.repeats + 1 : 1;
    this.hasAnswered ||= isAnswer(result);
    this.last = result;
  }

  #nextAtMs(): number {
    const { intervalMs, failures } = this.check;
    const isHurried = this.#isHurried;
    this.#isHurried = false;
    if (isHurried) return this.#startedAtMs;
    if (this.failures > 0 && this.failures < failures)
      return this.#startedAtMs + Math.min(intervalMs, CONFIRM_AFTER_MS);
    if (this.#isSpread) {
      const missed = Math.max(0, Math.floor((this.#startedAtMs - this.#plannedAtMs) / intervalMs));
      return this.#plannedAtMs + (missed + 1) * intervalMs;
    }
    // Instances that came together each get a moment of their own, and keep it.
    this.#isSpread = true;
    return this.#startedAtMs + intervalMs * this.#surroundings.random();
  }
}

export function isAnswer({ outcome }: ProbeResult): boolean {
  return outcome === 'passed' || outcome === 'unhealthy';
}
