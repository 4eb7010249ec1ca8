const PING_AFTER_MS = 5000;
/** A connection whose ping is this late gets no new calls. A server that is only busy still finishes the others. */
const DOUBT_AFTER_MS = 2000;
/** As in gRPC. */
const DEAD_AFTER_MS = 20_000;
/** gRPC servers hang up on a client that pings a silent connection more often than this, on the third time. */
const PERMITTED_INTERVAL_MS = 310_000;
const FREE_PINGS = 2;

export type LivenessVerdict = 'ping' | 'doubted' | 'dead';

/** Tells from a connection's silence when to ping it, and when to give it up. */
export class Liveness {
  #silentMs = 0;
  /** Since the first request that has followed the last sign of life; negative if none has. */
  #askedMs = -1;
  /** Negative while no ping is out. */
  #pingedMs = -1;
  #pings = 0;

  /** A stream has received something. */
  heard(): void {
    this.#pings = 0;
    this.acknowledged();
  }

  acknowledged(): void {
    this.#silentMs = 0;
    this.#askedMs = -1;
    this.#pingedMs = -1;
  }

  asked(): void {
    if (this.#askedMs < 0) this.#askedMs = 0;
  }

  /** Lets time pass, and says what is due. */
  advance(elapsedMs: number): LivenessVerdict | undefined {
    this.#silentMs += elapsedMs;
    if (this.#askedMs >= 0) this.#askedMs += elapsedMs;
    if (this.#pingedMs >= 0) {
      this.#pingedMs += elapsedMs;
      if (this.#pingedMs >= DEAD_AFTER_MS) return 'dead';
      return this.#pingedMs >= DOUBT_AFTER_MS ? 'doubted' : undefined;
    }
    const isUnanswered = this.#askedMs >= PING_AFTER_MS;
    // One free ping is for a stream that falls quiet. The other is kept for a request that gets no answer.
    const isDue =
      this.#silentMs >= (this.#pings === 0 ? PING_AFTER_MS : PERMITTED_INTERVAL_MS) ||
      (isUnanswered && this.#pings < FREE_PINGS);
    if (!isDue) return isUnanswered ? 'doubted' : undefined;
    this.#pings++;
    this.#pingedMs = 0;
    return 'ping';
  }
}
