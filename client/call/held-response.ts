import type { CallHandler } from '../transport/request.js';
import type { ResponseSink } from './attempt.js';

/** Above any usual error page. A longer response is still retried, but cannot be fallen back on. */
const LONGEST_BODY_BYTES = 256 * 1024;

/** A response with a retryable status, read to its end in case no later attempt does better. */
export class HeldResponse implements ResponseSink {
  readonly status: number;
  readonly #headers: Buffer[];
  readonly #statusText: string;
  readonly #onDone: (complete: boolean) => void;
  readonly #chunks: Buffer[] = [];
  #trailers: Buffer[] = [];
  #bytes = 0;

  constructor(status: number, headers: Buffer[], statusText: string, onDone: (complete: boolean) => void) {
    this.status = status;
    this.#headers = headers;
    this.#statusText = statusText;
    this.#onDone = onDone;
  }

  onData(chunk: Buffer): boolean {
    this.#bytes += chunk.length;
    if (this.#bytes > LONGEST_BODY_BYTES) throw new RangeError('The response is too long to keep.');
    this.#chunks.push(chunk);
    return true;
  }

  onEnd(trailers: Buffer[]): void {
    this.#trailers = trailers;
    this.#onDone(true);
  }

  onCutOff(): void {
    this.#onDone(false);
  }

  /** It is in memory already, so back-pressure would gain nothing. */
  replay(handler: Pick<CallHandler, 'onResponse' | 'onData' | 'onEnd'>): void {
    handler.onResponse(this.status, this.#headers, () => {}, this.#statusText);
    for (const chunk of this.#chunks) handler.onData(chunk);
    handler.onEnd(this.#trailers);
  }
}
