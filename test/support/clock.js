/** A Clock that moves only when told to. */
export class ManualClock {
  #nowMs = 0;
  #timers = new Set();

  nowMs() {
    return this.#nowMs;
  }

  wallMs() {
    return 1_800_000_000_000 + Math.floor(this.#nowMs);
  }

  after(delayMs, task) {
    const timer = { dueMs: this.#nowMs + Math.max(delayMs, 0), task };
    this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  }

  get pendingTimers() {
    return this.#timers.size;
  }

  /** Moves time forward, firing each timer at its own moment. */
  advance(ms) {
    const endMs = this.#nowMs + ms;
    for (let timer = this.#nextDue(endMs); timer; timer = this.#nextDue(endMs)) {
      this.#timers.delete(timer);
      this.#nowMs = Math.max(this.#nowMs, timer.dueMs);
      timer.task();
    }
    this.#nowMs = endMs;
  }

  /** Moves time forward as a frozen process sees it: timers fire late, at the end. */
  stall(ms) {
    this.#nowMs += ms;
    this.advance(0);
  }

  #nextDue(endMs) {
    let next;
    for (const timer of this.#timers) {
      if (timer.dueMs <= endMs && (!next || timer.dueMs < next.dueMs)) next = timer;
    }
    return next;
  }
}

/** A repeatable Random: a Weyl sequence through an integer hash. */
export function seededRandom(seed) {
  let state = seed >>> 0;
  return () => {
    state = (state + 0x9e3779b9) >>> 0;
    let bits = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };
}
