import { type Duplex, Readable } from 'node:stream';
import { type Dispatcher, util } from 'undici';
import { abortError } from '../transport/errors.js';
import type { CallControl, CallHandler } from '../transport/request.js';
import { isRedirect, type Redirects } from './redirects.js';

/**
 * Passes a call's response to an undici handler of either generation: Node's own `fetch` and undici's
 * `request` bring the older, interceptors the newer. To the newer it is also the controller.
 */
export class UndiciRelay implements CallHandler, Dispatcher.DispatchController {
  paused = false;
  reason: Error | null = null;
  rawHeaders: Buffer[] | null = null;
  rawTrailers: Buffer[] | null = null;
  call: CallControl | undefined;
  body: Buffer | Readable | null = null;
  redirects: Redirects | undefined;
  readonly #handler: Dispatcher.DispatchHandler;
  readonly #onFailure: ((error: Error) => void) | undefined;
  readonly #newer: boolean;
  #resume: (() => void) | undefined;

  constructor(handler: Dispatcher.DispatchHandler, onFailure?: (error: Error) => void) {
    this.#onFailure = onFailure;
    this.#handler = handler;
    this.#newer = handler.onRequestStart !== undefined;
  }

  get aborted(): boolean {
    return this.reason !== null;
  }

  /** Hands over the means to abort before any queueing, so that a signal works at every stage. */
  start(): void {
    if (this.#newer) this.#handler.onRequestStart?.(this, undefined);
    else this.#handler.onConnect?.((reason) => this.abort(reason));
  }

  abort(reason?: Error): void {
    this.reason ??= reason ?? abortError();
    // That is the name of what `AbortSignal.timeout` gives.
    this.call?.abort(this.reason, this.reason.name === 'TimeoutError');
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    this.#resume?.();
  }

  onResponse(status: number, received: Buffer[], resume: () => void, statusText: string): boolean {
    const headers = this.redirects && isRedirect(status) ? this.redirects.rewritten(received) : received;
    this.#handler.onResponseStarted?.();
    if (!this.#newer) return this.#handler.onHeaders?.(status, headers, resume, statusText) !== false;
    this.#resume = resume;
    this.rawHeaders = headers;
    this.#handler.onResponseStart?.(this, status, util.parseHeaders(headers), statusText);
    return !this.paused;
  }

  onData(chunk: Buffer): boolean {
    if (!this.#newer) return this.#handler.onData?.(chunk) !== false;
    this.#handler.onResponseData?.(this, chunk);
    return !this.paused;
  }

  onEnd(trailers: Buffer[]): void {
    this.#dropBody();
    this.rawTrailers = trailers;
    if (this.#newer) this.#handler.onResponseEnd?.(this, util.parseHeaders(trailers));
    else this.#handler.onComplete?.(trailers.map((field) => field.toString('latin1')));
  }

  onUpgrade(status: number, headers: Buffer[], socket: Duplex): void {
    this.rawHeaders = headers;
    if (this.#newer) this.#handler.onRequestUpgrade?.(this, status, util.parseHeaders(headers), socket);
    else this.#handler.onUpgrade?.(status, headers, socket);
  }

  onError(error: Error): void {
    this.#onFailure?.(error);
    this.#dropBody();
    if (this.#newer) this.#handler.onResponseError?.(this, error);
    else this.#handler.onError?.(error);
  }

  /** A dispatcher owns the stream that it is given. */
  #dropBody(): void {
    if (this.body instanceof Readable) this.body.destroy();
  }
}
