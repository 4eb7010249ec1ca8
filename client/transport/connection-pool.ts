import type { Socket } from 'node:net';
import type { Client, Dispatcher } from 'undici';
import type { Dialer } from './dialer.js';
import type { Borrower, Lender, Line, LineHandler, LineRequest } from './line.js';
import { UnaskedContinue } from './unasked-continue.js';

const SPARING_MS = 1000;

/** One socket, by way of an undici Client that is given one request at a time. */
export class Connection implements Line {
  readonly client: Client;
  readonly dialer: Dialer;
  readonly expiresAtMs: number;
  readonly unaskedContinue = new UnaskedContinue();
  /** Its socket has carried a whole exchange, so the server may be closing it as idle. */
  reused = false;
  socket: Socket | undefined;
  tie: object | undefined;
  readonly #pool: ConnectionPool;

  constructor(origin: string, dialer: Dialer, nowMs: number, pool: ConnectionPool) {
    this.#pool = pool;
    this.client = dialer.open(origin, (socket) => {
      this.socket = socket;
      this.unaskedContinue.watch(socket);
    });
    this.dialer = dialer;
    this.expiresAtMs = nowMs + dialer.maxAgeMs;
  }

  suits({ dialer, startedAtMs, needsFresh }: Borrower): boolean {
    return !needsFresh && this.dialer === dialer && startedAtMs < this.expiresAtMs;
  }

  send({ method, path, headers, body, upgrade, servername }: LineRequest, handler: LineHandler): void {
    // Nothing is pipelined here, so undici need not look for a next request when the headers arrive.
    const request = { method, path, headers, body, upgrade, servername, blocking: false };
    // undici documents async iterables as bodies, though its types leave them out.
    this.client.dispatch(request as Dispatcher.DispatchOptions, handler);
  }

  giveBack(reusable: boolean): void {
    if (reusable) this.#pool.release(this);
    else this.#pool.discard(this);
  }
}

/**
 * The connections to one instance. Unlike undici's Pool it lends in constant time, shrinks when load
 * falls, and tells a reused socket from a fresh one, which decides whether a reset is the instance's fault.
 */
export class ConnectionPool implements Lender {
  readonly #origin: string;
  /** The most recently used is lent first, so that spare ones age out. */
  readonly #idle: Connection[] = [];
  /** Idle too, and one for each caller. They age out as the others do. */
  #tied: Map<object, Connection> | undefined;
  #queue: Set<Borrower> | undefined;
  #lent = 0;
  #closed = false;
  #sparingUntilMs = 0;

  constructor(origin: string) {
    this.#origin = origin;
  }

  acquire(borrower: Borrower): void {
    if (this.#sparingUntilMs > 0 && borrower.startedAtMs >= this.#sparingUntilMs) {
      this.#sparingUntilMs = 0;
      this.#serveQueue();
    }
    if (this.#canLend(borrower) && !this.#queue?.size) {
      this.#lend(borrower, false);
    } else {
      this.#queue ??= new Set();
      this.#queue.add(borrower);
    }
  }

  /** This process could not open a connection. For a while, borrowers wait for one that is open already. */
  onShortage(nowMs: number): void {
    this.#sparingUntilMs = nowMs + SPARING_MS;
  }

  withdraw(borrower: Borrower): void {
    this.#queue?.delete(borrower);
  }

  /** Takes back a connection whose exchange is complete. */
  release(connection: Connection): void {
    connection.reused = true;
    if (this.#closed) void connection.client.destroy();
    else if (connection.tie === undefined) this.#idle.push(connection);
    else {
      this.#tied ??= new Map();
      void this.#tied.get(connection.tie)?.client.destroy();
      this.#tied.set(connection.tie, connection);
    }
    this.#returned();
  }

  /** Closes a connection at once, with whatever is on it. */
  discard(connection: Connection): void {
    void connection.client.destroy();
    this.#returned();
  }

  /** Closes idle connections now, and the others as they come back. */
  close(): void {
    this.#closed = true;
    for (const { client } of [...this.#idle.splice(0), ...(this.#tied?.values() ?? [])])
      void client.destroy();
    this.#tied = undefined;
  }

  holds(tie: object): boolean {
    return this.#tied?.has(tie) ?? false;
  }

  #canLend({ dialer }: Borrower): boolean {
    const mustWait = this.#sparingUntilMs > 0 && this.#lent > 0 && this.#idle.length === 0;
    return this.#lent < dialer.maxConnections && !mustWait;
  }

  #returned(): void {
    this.#lent--;
    // Not at once: a queue of requests that each fail on the spot would recurse.
    if (this.#queue?.size) queueMicrotask(() => this.#serveQueue());
  }

  #serveQueue(): void {
    for (const borrower of this.#queue ?? []) {
      if (!this.#canLend(borrower)) return;
      this.withdraw(borrower);
      this.#lend(borrower, true);
    }
  }

  #lend(borrower: Borrower, waited: boolean): void {
    const connection = this.#takeTied(borrower) ?? this.#takeIdle(borrower) ?? this.#open(borrower);
    if (connection === undefined) return;
    this.#lent++;
    borrower.onConnection(connection, waited);
  }

  #takeTied(borrower: Borrower): Connection | undefined {
    const tie = this.#tied?.size ? borrower.tie : undefined;
    const connection = tie && this.#tied?.get(tie);
    if (tie === undefined || connection === undefined) return undefined;
    this.#tied?.delete(tie);
    if (connection.suits(borrower)) return connection;
    void connection.client.destroy();
    return undefined;
  }

  #takeIdle(borrower: Borrower): Connection | undefined {
    for (let connection = this.#idle.pop(); connection !== undefined; connection = this.#idle.pop()) {
      if (connection.suits(borrower)) return connection;
      void connection.client.destroy();
      if (borrower.needsFresh) break;
    }
    return undefined;
  }

  #open(borrower: Borrower): Connection | undefined {
    try {
      const connection = new Connection(this.#origin, borrower.dialer, borrower.startedAtMs, this);
      connection.client.on('disconnect', () => this.#forget(connection));
      return connection;
    } catch (cause) {
      borrower.onError(new Error(`${this.#origin} is not a usable address`, { cause }));
      return undefined;
    }
  }

  /** A lent connection stays: undici opens a new socket for a request that it has not yet written. */
  #forget(connection: Connection): void {
    connection.reused = false;
    const { tie } = connection;
    const index = this.#idle.indexOf(connection);
    if (index !== -1) this.#idle.splice(index, 1);
    else if (tie !== undefined && this.#tied?.get(tie) === connection) this.#tied.delete(tie);
    else return;
    void connection.client.destroy();
  }
}
