import type { Socket } from 'node:net';

/** Where the three digits stand in `HTTP/1.1 100`. */
const STATUS_AT = 9;
const LAST_DIGIT_AT = STATUS_AT + 2;
const CARRIAGE_RETURN = 0x0d;
const LINE_FEED = 0x0a;
const [ZERO, ONE, TWO] = [0x30, 0x31, 0x32];

/**
 * A client must put up with a `100 Continue` that it did not ask for (RFC 9110, 15.2), but undici drops the
 * connection. So its last digit is changed on the way in, to the 102 that undici passes over. Only interim
 * answers and the first bytes of the final one are looked at, and judging them is left to undici.
 */
export class UnaskedContinue {
  /** Into the present head; negative once the final answer has begun. */
  #position = -1;
  #isTenSomething = false;
  #atLineStart = false;

  watch(socket: Socket): void {
    const { push } = socket;
    socket.push = (chunk: unknown, encoding) => {
      if (this.#position >= 0 && Buffer.isBuffer(chunk)) this.#mend(chunk);
      return push.call(socket, chunk, encoding);
    };
  }

  /** The next bytes to arrive begin an answer. */
  expectAnswer(): void {
    this.#position = 0;
    this.#atLineStart = false;
  }

  #mend(chunk: Buffer): void {
    for (let at = 0; at < chunk.length && this.#position >= 0; at++) {
      const byte = chunk[at];
      const position = this.#position++;
      if (position === STATUS_AT && byte !== ONE) this.#position = -1;
      else if (position === STATUS_AT + 1) this.#isTenSomething = byte === ZERO;
      else if (position === LAST_DIGIT_AT && this.#isTenSomething) {
        if (byte === ZERO) chunk[at] = TWO;
        // After 101, another protocol follows.
        else if (byte === ONE) this.#position = -1;
      } else if (position > LAST_DIGIT_AT && byte !== CARRIAGE_RETURN) {
        if (byte === LINE_FEED && this.#atLineStart) this.expectAnswer();
        else this.#atLineStart = byte === LINE_FEED;
      }
    }
  }
}
