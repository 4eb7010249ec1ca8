import type { ServiceSettings } from '../../core/settings/schema/services.js';

type EjectionSettings = ServiceSettings['ejection'];

/** The failure rate follows about the last five attempts. */
const ATTEMPT_WEIGHT = 0.2;

/** One instance's record of failures, and whether it is ejected for them. */
export class FailureRecord {
  ejected = false;
  /** While ejected: when the next probe is due. */
  probeAtMs = 0;
  /** From 0 to 1. */
  failureRate = 0;
  #failuresInARow = 0;
  #changedAtMs = Number.NEGATIVE_INFINITY;
  #ejectedForMs = 0;
  #probing = false;

  /** An ejected instance is available for one call, the probe, each time its wait ends. */
  available(nowMs: number): boolean {
    return !this.ejected || nowMs >= this.probeAtMs;
  }

  /** A probe that hangs or is cancelled needs no care: the next is due after the same wait. */
  beginProbe(nowMs: number): void {
    this.#probing = true;
    this.probeAtMs = nowMs + this.#ejectedForMs;
  }

  /** Returns whether this readmits the instance. A request from before the ejection does not. */
  succeeded(startedAtMs: number, nowMs: number): boolean {
    this.#failuresInARow = 0;
    this.failureRate *= 1 - ATTEMPT_WEIGHT;
    if (!this.ejected || startedAtMs <= this.#changedAtMs) return false;
    this.ejected = false;
    this.#changedAtMs = nowMs;
    return true;
  }

  /** Returns whether this ejects the instance, or ejects it again after a probe. */
  failed(settings: EjectionSettings, unreachable: boolean, startedAtMs: number, nowMs: number): boolean {
    this.#failuresInARow++;
    this.failureRate += (1 - this.failureRate) * ATTEMPT_WEIGHT;
    const due = this.ejected
      ? this.#probing && startedAtMs > this.#changedAtMs
      : unreachable || this.#failuresInARow >= settings.failures;
    if (!due || !settings.enabled) return false;
    // The back-off starts afresh only after a spell of good health, so an instance cannot flap quickly.
    const relapsed = this.ejected || nowMs - this.#changedAtMs < settings.maxDuration;
    const doubledMs = relapsed ? Math.min(this.#ejectedForMs * 2, settings.maxDuration) : 0;
    this.#ejectedForMs = Math.max(doubledMs, settings.duration);
    this.ejected = true;
    this.probeAtMs = nowMs + this.#ejectedForMs;
    this.#probing = false;
    this.#changedAtMs = nowMs;
    return true;
  }
}
