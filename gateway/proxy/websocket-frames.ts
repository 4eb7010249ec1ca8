const CLOSE_OPCODE = 0x8;
const LENGTH_BYTES: Readonly<Record<number, number>> = { 126: 2, 127: 8 };

/** Follows where the frames of one direction of a WebSocket end (RFC 6455, 5.2). It reads no payload. */
export class FrameBoundaries {
  sawClose = false;
  #header: number[] = [];
  #bytesToSkip = 0;

  get between(): boolean {
    return this.#header.length === 0 && this.#bytesToSkip === 0;
  }

  /** Moves on from `from` to the end of the present frame or of the chunk, and gives that position. */
  advance(chunk: Buffer, from: number): number {
    let at = from;
    while (at < chunk.length && this.#bytesToSkip === 0) {
      this.#readHeader(chunk.readUInt8(at++));
      if (this.between) return at;
    }
    const skipped = Math.min(this.#bytesToSkip, chunk.length - at);
    this.#bytesToSkip -= skipped;
    return at + skipped;
  }

  #readHeader(byte: number): void {
    this.#header.push(byte);
    const [first = 0, second] = this.#header;
    if (second === undefined) return;
    const shortLength = second & 0x7f;
    const lengthBytes = LENGTH_BYTES[shortLength] ?? 0;
    if (this.#header.length < 2 + lengthBytes) return;
    const length = lengthBytes ? this.#header.slice(2).reduce((sum, next) => sum * 256 + next) : shortLength;
    const maskBytes = second & 0x80 ? 4 : 0;
    this.#bytesToSkip = maskBytes + length;
    this.sawClose ||= (first & 0x0f) === CLOSE_OPCODE;
    this.#header = [];
  }
}
