import type { Readable } from 'node:stream';

/** How far reading runs ahead of the upstream. A body that arrives whole within it is sent as one Buffer. */
const READ_AHEAD_BYTES = 128 * 1024;
/** Bounds the memory of a body that trickles in a few bytes at a time. */
const MOST_KEPT_CHUNKS = 16_384;

export interface UploadListener {
  /** The body is ready to be sent: whole if it all arrived within one turn of the event loop. */
  onUploadReady(body: Buffer | Upload): void;
  /** A chunk has gone to the upstream, or there is none to give it. `awaitsCaller` tells which. */
  onUploadMoved(): void;
  /** The caller has sent the last of a streamed body. What is left of it waits for `proceed`. */
  onUploadEnd(): void;
  onUploadError(error: Error): void;
}

/**
 * Stands between a caller's stream and undici, which would destroy it with a failed attempt. It keeps
 * what has been sent, up to a limit, so that another attempt can send the same bytes.
 */
export class Upload {
  /** All of it has come from the caller. */
  complete = false;
  #ended = false;
  /** The upstream is ready for more and there is none, so any delay is the caller's. */
  awaitsCaller = false;
  readonly #source: Readable;
  readonly #listener: UploadListener;
  readonly #keepBytes: number;
  readonly #declaredBytes: number | undefined;
  #chunks: Buffer[] = [];
  #nextChunk = 0;
  #receivedBytes = 0;
  #sentBytes = 0;
  #keeping = true;
  #reading = 0;
  #wake: (() => void) | undefined;
  #gathering: NodeJS.Immediate | undefined;
  #released = false;
  #held = false;
  #intact = true;

  constructor(
    source: Readable,
    declaredBytes: number | undefined,
    keepBytes: number,
    listener: UploadListener,
  ) {
    this.#declaredBytes = declaredBytes;
    this.#source = source;
    this.#keepBytes = keepBytes;
    this.#listener = listener;
    this.#gathering = setImmediate(() => this.#stopGathering());
    source
      .on('data', (chunk: unknown) => this.#add(chunk))
      .on('end', () => this.#end())
      .on('error', (error) => this.#fail(error))
      .on('close', () => this.#fail())
      .resume();
  }

  get replayable(): boolean {
    return this.#keeping;
  }

  /** None of it has been let go yet, though it may be past the limit. */
  get intact(): boolean {
    return this.#intact;
  }

  /** No further attempt will be made, so a stream that lasts need not hold its first bytes. */
  stopKeeping(): void {
    this.#keeping = false;
  }

  /** The upstream waits for the caller, or for this call's turn to send the end. */
  get keepsUpstreamWaiting(): boolean {
    return this.awaitsCaller || this.#held;
  }

  proceed(): void {
    this.#held = false;
    this.#wake?.();
  }

  /** The body for one attempt. Nothing is consumed until undici has a socket to write it to. */
  read(): AsyncIterable<Buffer> {
    return this.#chunksFor(this.#reading);
  }

  /** Starves the current attempt, and goes back to the start for the next. */
  rewind(): void {
    this.#reading++;
    this.#nextChunk = 0;
    this.#sentBytes = 0;
    this.awaitsCaller = false;
  }

  /** Discards the rest, so that a caller who is still sending gets to read its answer. */
  release(): void {
    this.#released = true;
    this.#reading++;
    this.#chunks = [];
    clearImmediate(this.#gathering);
    if (!this.#ended) this.#source.resume();
  }

  #stopGathering(): void {
    if (this.#source.readableEnded) this.#end();
    else if (this.#source.destroyed) this.#fail(this.#source.errored ?? undefined);
    else {
      this.#gathering = undefined;
      this.#listener.onUploadReady(this);
      this.#checkLength();
    }
  }

  #add(data: unknown): void {
    if (this.#released) return;
    if (typeof data !== 'string' && !(data instanceof Uint8Array)) {
      this.#fail(new TypeError('A body stream must give bytes or text.'));
      return;
    }
    const chunk = Buffer.isBuffer(data) ? data : Buffer.from(data);
    // In pieces, or an instance that reads a large chunk steadily would seem to stand still.
    if (chunk.length <= READ_AHEAD_BYTES) this.#chunks.push(chunk);
    else {
      for (let at = 0; at < chunk.length; at += READ_AHEAD_BYTES)
        this.#chunks.push(chunk.subarray(at, at + READ_AHEAD_BYTES));
    }
    this.#receivedBytes += chunk.length;
    if (this.#receivedBytes > this.#keepBytes || this.#chunks.length > MOST_KEPT_CHUNKS)
      this.#keeping = false;
    if (this.#receivedBytes - this.#sentBytes > READ_AHEAD_BYTES) this.#source.pause();
    if (this.#gathering === undefined) this.#checkLength();
    this.#wake?.();
  }

  /** With a declared length, the last chunk completes the request, and it comes before the stream's end. */
  #checkLength(): void {
    if (this.#receivedBytes === this.#declaredBytes) this.#arrived();
  }

  #arrived(): void {
    if (this.complete || this.#released) return;
    this.complete = true;
    this.#held = true;
    this.awaitsCaller = false;
    this.#listener.onUploadEnd();
  }

  #end(): void {
    if (this.#released) return;
    this.#ended = true;
    if (this.#gathering === undefined) {
      this.#arrived();
      this.#wake?.();
      return;
    }
    clearImmediate(this.#gathering);
    const only = this.#chunks.length === 1 ? this.#chunks[0] : undefined;
    this.#listener.onUploadReady(only ?? Buffer.concat(this.#chunks));
  }

  #fail(error?: Error): void {
    if (this.#released || this.#ended) return;
    this.#listener.onUploadError(error ?? new Error('The stream closed before its end.'));
  }

  async *#chunksFor(reading: number): AsyncGenerator<Buffer> {
    while (reading === this.#reading) {
      const chunk = this.#held ? undefined : this.#take();
      if (chunk !== undefined) yield chunk;
      else if (this.#ended && !this.#held) return;
      else {
        this.#moved(!this.complete);
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
    }
    // Returning would pass a part off as the whole, and throwing would cut off a response under way.
    await new Promise(() => {});
  }

  #take(): Buffer | undefined {
    if (!this.#keeping) {
      this.#intact &&= this.#nextChunk === 0;
      this.#chunks.splice(0, this.#nextChunk);
      this.#nextChunk = 0;
    }
    const chunk = this.#chunks[this.#nextChunk];
    if (chunk === undefined) return undefined;
    this.#nextChunk++;
    this.#sentBytes += chunk.length;
    if (this.#receivedBytes - this.#sentBytes <= READ_AHEAD_BYTES) this.#source.resume();
    this.#moved(false);
    return chunk;
  }

  #moved(awaitsCaller: boolean): void {
    this.awaitsCaller = awaitsCaller;
    this.#listener.onUploadMoved();
  }
}
