import { type Cancel, type Clock, every, pause } from '../../core/clock.js';

const TICK_MS = 250;
/** Under any sensible time limit of a client, and over any pause for garbage collection. */
const FROZEN_AFTER_MS = 750;
/** Long enough to accept and read every connection that queued up. */
const WARY_MS = 2_000;
/** Some turns of the event loop, in which the end of a connection is read after its request. */
const HOLD_MS = 20;

/**
 * A frozen process wakes to requests whose senders gave up long ago, went to another node, and may have
 * said something newer since. Applied now, they would pass for the latest word, whichever client sent them.
 */
export class Thaw {
  readonly close: Cancel;
  readonly #clock: Clock;
  #awakeAtMs: number;
  #waryUntilMs = -Infinity;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#awakeAtMs = clock.nowMs();
    this.close = every(clock, TICK_MS, () => this.isRecent());
  }

  isRecent(): boolean {
    const nowMs = this.#clock.nowMs();
    if (nowMs - this.#awakeAtMs > FROZEN_AFTER_MS) this.#waryUntilMs = nowMs + WARY_MS;
    this.#awakeAtMs = nowMs;
    return nowMs < this.#waryUntilMs;
  }

  /** Resolves to whether the sender of a request still waits for its answer. */
  async isAwaited(socket: { readonly readable: boolean }): Promise<boolean> {
    await pause(this.#clock, HOLD_MS);
    // A busy process runs timers before it reads again.
    await new Promise((resolve) => setImmediate(resolve));
    return socket.readable;
  }
}
