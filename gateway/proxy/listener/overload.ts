/** How long requests must be late before any is refused, and how long none must be for that to end. */
const WINDOW_MS = 500;
/** The most that one turn of the loop adds to the window, so that a single pause cannot fill it. */
const LONGEST_TURN_MS = 125;
/** A queue that is served this much faster than it fills will clear by itself. */
const CATCHING_UP = 1.15;

/** Tells a queue that will not clear from one that a burst or a pause has left. */
export class Overload {
  shedding = false;
  #windowMs = 0;
  #arrived = 0;
  #served = 0;
  #lastLateAtMs = 0;

  /** Takes one turn's figures. `late` says that the oldest request has waited too long. */
  observe(nowMs: number, turnMs: number, late: boolean, arrived: number, served: number): void {
    if (nowMs - this.#lastLateAtMs > WINDOW_MS + (late ? turnMs : 0)) this.shedding = false;
    if (late) this.#lastLateAtMs = nowMs;
    if (late && !this.shedding) {
      this.#windowMs += Math.min(turnMs, LONGEST_TURN_MS);
      this.#arrived += arrived;
      this.#served += served;
      if (this.#windowMs < WINDOW_MS) return;
      this.shedding = this.#served < this.#arrived * CATCHING_UP;
    }
    this.#windowMs = 0;
    this.#arrived = 0;
    this.#served = 0;
  }
}
