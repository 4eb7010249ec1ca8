import type { IncomingMessage } from 'node:http';
import { finished, type Readable, Transform } from 'node:stream';
import type { Clock } from '../../core/clock.js';
import { HttpError } from '../http/errors.js';
import { Http2Message } from './http2/message.js';

/** Bytes kept up to a limit. Past it they are let go, and `bytes` gives undefined. */
export class BoundedBuffer {
  #chunks: Buffer[] | undefined = [];
  #roomBytes: number;

  constructor(maxBytes: number) {
    this.#roomBytes = maxBytes;
  }

  /** False once the limit is passed. */
  add(chunk: Buffer): boolean {
    this.#roomBytes -= chunk.length;
    if (this.#roomBytes < 0) this.#chunks = undefined;
    this.#chunks?.push(chunk);
    return this.#chunks !== undefined;
  }

  bytes(): Buffer | undefined {
    return this.#chunks && Buffer.concat(this.#chunks);
  }
}

interface Copy {
  readonly buffer: BoundedBuffer;
  readonly resolve: (body: Buffer | undefined) => void;
}

const tooLarge = (maxBytes: number): HttpError =>
  new HttpError(413, `The request body is larger than ${maxBytes} bytes.`);

/** The declared length of a request's body: 0 for none, undefined for one of unknown length. */
export function declaredBytes(message: IncomingMessage): number | undefined {
  if (message instanceof Http2Message) return message.declaredBytes;
  const { headers } = message;
  return headers['transfer-encoding'] === undefined ? Number(headers['content-length'] ?? 0) : undefined;
}

/** A request body that filters have asked to read, replace, limit or copy. Any other goes upstream untouched. */
export class RequestBody {
  /** Why forwarding broke off, if the cause was the limit. */
  failure: HttpError | undefined;
  readonly #message: IncomingMessage;
  readonly #clock: Clock;
  #copies: Copy[] = [];
  #maxBytes = Number.POSITIVE_INFINITY;
  #whole: Buffer | undefined;
  #reading: Promise<Buffer> | undefined;
  #readFromMs: number | undefined;
  #readUntilMs: number | undefined;

  constructor(message: IncomingMessage, clock: Clock) {
    this.#message = message;
    this.#clock = clock;
    if (declaredBytes(message) === 0) this.#whole = Buffer.alloc(0);
  }

  get bytes(): number | undefined {
    return this.#whole?.length ?? declaredBytes(this.#message);
  }

  /** The time spent waiting for the caller, which no timeout counts. */
  get waitedMs(): number {
    return this.#readFromMs === undefined ? 0 : (this.#readUntilMs ?? this.#clock.nowMs()) - this.#readFromMs;
  }

  limit(maxBytes: number): void {
    if ((this.bytes ?? 0) > maxBytes) throw tooLarge(maxBytes);
    this.#maxBytes = Math.min(this.#maxBytes, maxBytes);
  }

  replace(body: Buffer): void {
    this.#whole = body;
  }

  /** `invite` tells a caller that waits for `100 Continue` to go on. */
  async read(maxBytes: number, idleMs: number, invite: () => void): Promise<Buffer> {
    if ((this.bytes ?? 0) > maxBytes) throw tooLarge(maxBytes);
    if (this.#whole !== undefined) return this.#whole;
    invite();
    this.#reading ??= this.#collect(Math.min(maxBytes, this.#maxBytes), idleMs);
    const body = await this.#reading;
    this.#whole ??= body;
    return body;
  }

  copy(maxBytes: number): Promise<Buffer | undefined> {
    return new Promise((resolve) => {
      if ((this.bytes ?? 0) > maxBytes) resolve(undefined);
      else this.#copies.push({ buffer: new BoundedBuffer(maxBytes), resolve });
    });
  }

  forward(): Buffer | Readable | null {
    if (this.#whole !== undefined) {
      for (const { buffer } of this.#copies) buffer.add(this.#whole);
      this.endCopies(true);
      return this.#whole.length > 0 ? this.#whole : null;
    }
    // A filter caught the error of a read that gave up, and what it had read is gone.
    if (this.#reading !== undefined) throw this.failure ?? new Error('A filter did not wait for readBody().');
    const withinLimit = this.bytes !== undefined || this.#maxBytes === Number.POSITIVE_INFINITY;
    return withinLimit && this.#copies.length === 0 ? this.#message : this.#message.pipe(this.#meter());
  }

  endCopies(complete: boolean): void {
    for (const { buffer, resolve } of this.#copies) resolve(complete ? buffer.bytes() : undefined);
    this.#copies = [];
  }

  #meter(): Transform {
    let seenBytes = 0;
    const meter = new Transform({
      transform: (chunk: Buffer, _encoding, done) => {
        seenBytes += chunk.length;
        if (seenBytes > this.#maxBytes) this.failure = tooLarge(this.#maxBytes);
        for (const { buffer } of this.#copies) buffer.add(chunk);
        done(this.failure, chunk);
      },
      flush: (done) => {
        this.endCopies(true);
        done();
      },
    });
    // The call may have ended, and stopped listening, by the time the limit is passed.
    return meter.on('error', () => this.endCopies(false));
  }

  #collect(maxBytes: number, idleMs: number): Promise<Buffer> {
    const message = this.#message;
    if (message.readableDidRead)
      throw new Error('The request body was streamed to the target; read it earlier.');
    this.#readFromMs = this.#clock.nowMs();
    return new Promise((resolve, reject) => {
      const buffer = new BoundedBuffer(maxBytes);
      const settle = (failure?: HttpError): void => {
        cancelIdle();
        stopWatching();
        message.off('data', onData);
        this.#readUntilMs = this.#clock.nowMs();
        this.failure = failure;
        if (failure) reject(failure);
        else resolve(buffer.bytes() ?? Buffer.alloc(0));
      };
      const onIdle = (): void => settle(new HttpError(408, `The request body stalled for ${idleMs} ms.`));
      const onData = (chunk: Buffer): void => {
        cancelIdle();
        cancelIdle = this.#clock.after(idleMs, onIdle);
        if (!buffer.add(chunk)) settle(tooLarge(maxBytes));
      };
      let cancelIdle = this.#clock.after(idleMs, onIdle);
      const stopWatching = finished(message, (error) =>
        settle(error ? new HttpError(400, 'The request body broke off.') : undefined),
      );
      message.on('data', onData);
    });
  }
}
