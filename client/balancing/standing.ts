import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { BadKind, Comparison } from './comparison.js';

export type EjectionReason = 'unreachable' | 'failures' | 'error-rate' | 'refusals' | 'ping';
/** Why an instance is kept from its share. A slow one is shunned by the rule, and not ejected. */
export type SetbackReason = EjectionReason | 'slow';

/** Turns that an instance must lose, on balance, to count as shunned, and then keep to be cleared. */
const SHUNNED_AFTER_TURNS = 10;
/** A garbage collection loses many turns too, but not for this long. */
const SHUNNED_AFTER_MS = 1000;
/** Bounds the memory of keys whose last result was bad. */
const MOST_BAD_KEYS = 64;

/** Where one process stands: in the rotation, under suspicion, shunned or ejected. The `Judge` moves it. */
export class Standing {
  ejectedFor: EjectionReason | undefined;
  /** Ejected, and giving no answers at all, so that more calls to it would relieve nobody. */
  silent = false;
  /** While ejected: when the next probe is due. */
  probeAtMs = 0;
  probing = false;
  changedAtMs = Number.NEGATIVE_INFINITY;
  /** After an ejection for its rates: the calls left during which less evidence ejects it again. */
  trialCalls = 0;
  /** Each is open from a bad result until the instance is ejected, or proves to be like its peers. */
  readonly suspicions: Record<BadKind, Comparison | undefined> = { errors: undefined, bad: undefined };
  shunned = false;
  #ejectedForMs = 0;
  #lostTurns = 0;
  #losingSinceMs = 0;
  #badKeys: Set<string> | undefined;

  get ejected(): boolean {
    return this.ejectedFor !== undefined;
  }

  /** An ejected instance gets one call, the probe, each time its wait ends. No call probes an unreachable one. */
  available(nowMs: number): boolean {
    return !this.ejected || (nowMs >= this.probeAtMs && this.ejectedFor !== 'unreachable');
  }

  /** A probe that hangs or is cancelled needs no care: the next is due after the same wait. */
  beginProbe(nowMs: number): void {
    this.probing = true;
    this.probeAtMs = nowMs + this.#ejectedForMs;
  }

  /** `alone` is false while no peer does any better. The wait then stays short, so that all return together. */
  eject(reason: EjectionReason, settings: ServiceSettings['ejection'], alone: boolean, nowMs: number): void {
    // The back-off starts afresh only after a spell of good health, so an instance cannot flap quickly.
    const relapsed = this.ejected || this.trialCalls > 0 || nowMs - this.changedAtMs < settings.maxDuration;
    const doubledMs = relapsed && alone ? Math.min(this.#ejectedForMs * 2, settings.maxDuration) : 0;
    this.#ejectedForMs = Math.max(doubledMs, settings.duration);
    this.ejectedFor = reason;
    this.probeAtMs = nowMs + this.#ejectedForMs;
    this.probing = false;
    this.changedAtMs = nowMs;
    this.#badKeys = undefined;
  }

  readmit(nowMs: number): void {
    this.ejectedFor = undefined;
    this.silent = false;
    this.changedAtMs = nowMs;
  }

  /** Notes whether a rule passed it over for being slow. Returns whether that changes `shunned`. */
  noteTurn(lost: boolean, nowMs: number): boolean {
    if (this.#lostTurns === 0) {
      if (!lost) return false;
      this.#losingSinceMs = nowMs;
    }
    this.#lostTurns = Math.min(this.#lostTurns + (lost ? 1 : -1), SHUNNED_AFTER_TURNS);
    const changes = this.shunned
      ? this.#lostTurns === 0
      : this.#lostTurns === SHUNNED_AFTER_TURNS && nowMs - this.#losingSinceMs >= SHUNNED_AFTER_MS;
    if (changes) this.shunned = !this.shunned;
    return changes;
  }

  /** Returns whether that changes `shunned`. */
  forgetTurns(): boolean {
    const { shunned } = this;
    this.shunned = false;
    this.#lostTurns = 0;
    return shunned;
  }

  /** Notes a result for a hash key. Returns whether that key's last result here was bad too. */
  repeats(key: string, bad: boolean): boolean {
    if (!bad) {
      this.#badKeys?.delete(key);
      return false;
    }
    if (this.#badKeys?.has(key)) return true;
    if (this.#badKeys === undefined || this.#badKeys.size >= MOST_BAD_KEYS) this.#badKeys = new Set();
    this.#badKeys.add(key);
    return false;
  }
}
