// What an attempt needs of a transport. HTTP/1.1 lends it a connection, and HTTP/2 a stream.
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Dialer } from './dialer.js';
import type { UnaskedContinue } from './unasked-continue.js';

export interface LineRequest {
  readonly method: string;
  readonly path: string;
  /** `[name, value, ...]`, to be read before `send` returns. */
  readonly headers: string[];
  readonly body: Buffer | AsyncIterable<Buffer> | null;
  readonly upgrade: string | undefined;
  readonly servername: string;
}

/** undici's handler, in the form that passes headers on unparsed. */
export interface LineHandler {
  /** The request is about to be written. */
  onConnect(): void;
  onRequestSent(): void;
  /** False pauses until `resume`, as it does from `onData`. */
  onHeaders(status: number, headers: Buffer[], resume: () => void, statusText: string): boolean;
  onUpgrade(status: number, headers: Buffer[], socket: Duplex): void;
  onData(chunk: Buffer): boolean;
  onComplete(trailers: unknown[] | null): void;
  onError(error: Error): void;
}

/** The way for one request to one instance. */
export interface Line {
  /** Its connection was open already, so the server may be closing it as idle. */
  readonly reused: boolean;
  /** The one caller that may use it, since a request has signed it in. */
  tie?: object | undefined;
  /** These two only where the request has a connection to itself. */
  readonly socket?: Socket | undefined;
  readonly unaskedContinue?: UnaskedContinue;
  send(request: LineRequest, handler: LineHandler): void;
  /** Ends whatever is still on it. `reusable` says that the exchange was complete. */
  giveBack(reusable: boolean): void;
}

export interface Borrower {
  readonly dialer: Dialer;
  readonly startedAtMs: number;
  /** Wants a connection that has never been used. */
  readonly needsFresh: boolean;
  /** Whose tied connection it may use. */
  readonly tie: object | undefined;
  /** The borrower must give it back. */
  onConnection(line: Line, waited: boolean): void;
  onError(error: Error): void;
}

export interface Lender {
  acquire(borrower: Borrower): void;
  /** For a borrower that gives up before it has a line. */
  withdraw(borrower: Borrower): void;
}
