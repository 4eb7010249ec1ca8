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
  #modest = { size: 0, atMs: 0 };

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

  /**
   * A caller with less than this in the queue is not the cause, and its turn comes soon. The figure falls by
   * only half in each window, or the callers left after a flood was refused would be taken for the next flood.
   */
  modestSize(nowMs: number, meanLaneSize: number): number {
    const remembered = this.#modest.size / 2 ** ((nowMs - this.#modest.atMs) / WINDOW_MS);
    this.#modest = { size: Math.max(meanLaneSize / 2, remembered), atMs: nowMs };
    return this.#modest.size;
  }

  /** Every request that waited has been served, so whatever comes next is judged afresh. */
  end(): void {
    this.shedding = false;
  }
}
