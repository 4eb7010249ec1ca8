import type { Duplex } from 'node:stream';
import type { Instance } from '../../core/instance.js';
import { ConnectionPool } from '../transport/connection-pool.js';
import type { Dialer } from '../transport/dialer.js';
import { Http2Pool } from '../transport/http2/pool.js';
import { type SetbackReason, Standing } from './standing.js';
import { type AttemptResult, TrackRecord } from './track-record.js';

/** An instance that is UP, with all that this process has learnt about it. */
export class Backend {
  instance: Instance;
  readonly origin: string;
  readonly pool: ConnectionPool;
  /** Where slow start counts from. */
  readonly joinedAtMs: number;
  /** A lot drawn once. The lowest form the `subset`, which so stays put as others come and go. */
  readonly lot: number;
  /** These two are about a process, and start afresh when it restarts. */
  record = new TrackRecord();
  standing = new Standing();
  answersPings = true;
  /** The instance's weight, reduced during slow start. */
  weight = 1;
  attempts = 0;
  failures = 0;
  refusals = 0;
  /** How often it has been ejected or shunned. */
  readonly setbacks: Partial<Record<SetbackReason, number>> = {};
  triedAtMs = Number.NEGATIVE_INFINITY;
  /** Requests whose response has not ended, and open WebSockets. */
  inFlight = 0;
  /** Requests whose response has not begun. */
  waiting = 0;
  #http2Pool: Http2Pool | undefined;
  #closed = false;
  #progressAtMs = 0;
  #whenQuiet: PromiseLike<void> | undefined;
  #onQuiet: (() => void) | undefined;
  #pinned: { readonly of: Dialer; readonly dialer: Dialer } | undefined;

  constructor(instance: Instance, origin: string, joinedAtMs: number, lot: number) {
    this.instance = instance;
    this.origin = origin;
    this.pool = new ConnectionPool(origin);
    this.joinedAtMs = joinedAtMs;
    this.lot = lot;
  }

  get http2Pool(): Http2Pool {
    this.#http2Pool ??= new Http2Pool(this.origin);
    if (this.#closed) this.#http2Pool.close();
    return this.#http2Pool;
  }

  get latencyMs(): number {
    return this.record.latency.ms;
  }

  /** Why it is kept from its share, if it is. */
  get setback(): SetbackReason | undefined {
    const { ejectedFor, shunned } = this.standing;
    return this.answersPings ? (ejectedFor ?? (shunned ? 'slow' : undefined)) : 'ping';
  }

  /** The service's dialer, held to this instance's own addresses if it is one of those behind a name. */
  dialerFrom(of: Dialer): Dialer {
    const { addresses } = this.instance;
    if (addresses === undefined) return of;
    if (this.#pinned?.of !== of) this.#pinned = { of, dialer: of.at(addresses) };
    return this.#pinned.dialer;
  }

  /** Closes idle connections now, and the others as their requests end. */
  close(): void {
    this.#closed = true;
    this.pool.close();
    this.#http2Pool?.close();
  }

  count(result: AttemptResult): void {
    this.record.add(result);
    if (result === 'refusal') this.refusals++;
    else if (result !== 'ok') this.failures++;
  }

  restarted(): void {
    this.record = new TrackRecord();
    this.standing = new Standing();
    this.triedAtMs = Number.NEGATIVE_INFINITY;
  }

  /** How long several requests have waited with none answered. It shows a hang before any sample can. */
  stalledMs(nowMs: number): number {
    return this.waiting > 1 ? nowMs - this.#progressAtMs : 0;
  }

  requestBegan(nowMs: number): void {
    if (this.waiting++ === 0) this.#progressAtMs = nowMs;
    this.inFlight++;
    this.attempts++;
    this.triedAtMs = nowMs;
  }

  waitEnded(answered: boolean, nowMs: number): void {
    if (answered) this.#progressAtMs = nowMs;
    if (--this.waiting > 0 || this.#onQuiet === undefined) return;
    this.#onQuiet();
    this.#onQuiet = undefined;
    this.#whenQuiet = undefined;
  }

  requestEnded(): void {
    this.inFlight--;
  }

  /** An upgraded connection is load until it closes. */
  carry(socket: Duplex): void {
    if (socket.destroyed) return;
    this.inFlight++;
    socket.once('close', () => this.inFlight--);
  }

  /** Resolves when no request is on its way here: only a response proves that one has arrived. */
  async quiet(): Promise<void> {
    if (this.waiting === 0) return;
    this.#whenQuiet ??= new Promise((resolve) => {
      this.#onQuiet = resolve;
    });
    await this.#whenQuiet;
  }
}
