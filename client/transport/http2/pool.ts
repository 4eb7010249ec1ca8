import type { Clock } from '../../../core/clock.js';
import { backgroundClock } from '../../../core/connection/background.js';
import type { Borrower, Lender } from '../line.js';
import { type ConnectionOwner, SharedConnection } from './connection.js';
import { StreamLine } from './stream-line.js';

/** What servers allow at the least, as a rule (RFC 9113, 6.5.2). */
const USUAL_STREAM_LIMIT = 100;

/** The HTTP/2 connections to one instance. The oldest is filled first, so that spare ones fall idle and close. */
export class Http2Pool implements Lender, ConnectionOwner {
  streamLimit = USUAL_STREAM_LIMIT;
  readonly #origin: string;
  readonly #clock: Clock;
  #connections: SharedConnection[] = [];
  #queue: Set<Borrower> | undefined;
  #closed = false;

  constructor(origin: string, clock: Clock = backgroundClock) {
    this.#origin = origin;
    this.#clock = clock;
  }

  acquire(borrower: Borrower): void {
    if (!this.#queue?.size && this.#lend(borrower, false)) return;
    this.#queue ??= new Set();
    this.#queue.add(borrower);
  }

  withdraw(borrower: Borrower): void {
    this.#queue?.delete(borrower);
  }

  /** Closes idle connections now, and the others after their last streams. */
  close(): void {
    this.#closed = true;
    for (const connection of this.#connections.splice(0)) connection.retire();
  }

  onChange(): void {
    // Not at once: a queue of requests that each fail on the spot would recurse.
    if (this.#queue?.size) queueMicrotask(() => this.#serveQueue());
  }

  #serveQueue(): void {
    for (const borrower of this.#queue ?? []) if (!this.#lend(borrower, true)) return;
  }

  /** False if the borrower has to wait. */
  #lend(borrower: Borrower, waited: boolean): boolean {
    let connection = this.#withRoomFor(borrower);
    if (connection === undefined && this.#connections.length >= borrower.dialer.maxConnections) return false;
    if (waited) this.withdraw(borrower);
    try {
      connection ??= this.#open(borrower);
    } catch (cause) {
      borrower.onError(new Error(`${this.#origin} is not a usable address`, { cause }));
      return true;
    }
    const line = new StreamLine(connection);
    if (this.#closed) connection.retire();
    borrower.onConnection(line, waited);
    return true;
  }

  #withRoomFor(borrower: Borrower): SharedConnection | undefined {
    for (const connection of this.#connections) {
      if (!connection.retired && !connection.suits(borrower)) connection.retire();
      // One that only finishes its streams does not count towards the limit, as a stream may last for days.
      if (connection.retired) this.#connections = this.#connections.filter((other) => other !== connection);
      else if (connection.hasRoom) return connection;
    }
    return undefined;
  }

  #open(borrower: Borrower): SharedConnection {
    const connection = new SharedConnection(this.#origin, borrower, this, this.#clock);
    this.#connections.push(connection);
    return connection;
  }
}
