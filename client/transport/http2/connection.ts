import { type ClientHttp2Session, connect } from 'node:http2';
import type { Socket } from 'node:net';
import { errors } from 'undici';
import { Chain, type ChainLink } from '../../../core/chain.js';
import { type Cancel, type Clock, every } from '../../../core/clock.js';
import { codeOf } from '../../../core/errors.js';
import type { Dialer } from '../dialer.js';
import type { Borrower } from '../line.js';
import { NoHttp2Error, TurnedAwayError } from './errors.js';
import { fieldLimits } from './fields.js';
import { Liveness } from './liveness.js';
import { CONNECTION_WINDOW_BYTES, ignore, SESSION_MEMORY_MB, STREAM_WINDOW_BYTES } from './streams.js';

/** However many the server allows. It bounds what one broken connection takes with it. */
const MOST_STREAMS = 256;
/** Servers drop a connection, with all that is on it, for too many resets: Jetty's limit is 128 in a second. */
const MOST_RESETS = 100;
/** Well short of the 2^30 that have an id. */
const MOST_REQUESTS = 2 ** 29;
const TICK_MS = 500;

export interface ConnectionOwner {
  /** The streams that the server allowed when it last said. */
  streamLimit: number;
  /** A connection has room again, or takes no more requests. */
  onChange(): void;
}

/** A request that was sent before the connection was ready. */
export interface EarlyRequest {
  open(): void;
  fail(error: Error): void;
}

/** One HTTP/2 connection to an instance, which requests share. */
export class SharedConnection {
  readonly session: ClientHttp2Session;
  readonly dialer: Dialer;
  /** Node's own default has no brackets around an IPv6 address. */
  readonly authority: string;
  readonly liveness = new Liveness();
  /** The server has sent its settings. Nothing is written before, so a failure until then costs no request. */
  ready = false;
  /** It takes no more requests, and closes after its last. */
  retired = false;
  /** Why it ended, once it has. */
  failure: Error | undefined;
  /** After a GOAWAY: no later stream was processed. */
  lastStreamId = Number.POSITIVE_INFINITY;
  readonly #owner: ConnectionOwner;
  readonly #socket: Socket;
  readonly #openedAtMs: number;
  readonly #early = new Chain<EarlyRequest>();
  readonly #stopTicking: Cancel;
  #limit: number;
  #lent = 0;
  #awake = 0;
  #requests = 0;
  #resets = 0;
  #idleMs = 0;
  /** It has connected, and TLS has not agreed on HTTP/2. A client certificate may be refused after that. */
  #mayLackHttp2 = false;

  /** Throws if `origin` is no address. The clock's timers must keep no process running. */
  constructor(origin: string, { dialer, startedAtMs }: Borrower, owner: ConnectionOwner, clock: Clock) {
    const { pairs, listBytes } = fieldLimits(dialer.headerBytes);
    this.dialer = dialer;
    this.authority = new URL(origin).host;
    this.#owner = owner;
    this.#limit = owner.streamLimit;
    this.#openedAtMs = startedAtMs;
    this.#socket = dialer.connectForHttp2(origin);
    this.session = connect(origin, {
      createConnection: () => this.#socket,
      maxSessionMemory: SESSION_MEMORY_MB,
      maxHeaderListPairs: pairs,
      // Past this limit Node would close the connection, so one request could disturb the others.
      maxSendHeaderBlockLength: 2 ** 30,
      settings: { enablePush: false, initialWindowSize: STREAM_WINDOW_BYTES, maxHeaderListSize: listBytes },
    });
    this.session
      .on('connect', () => this.#onConnect())
      .on('remoteSettings', ({ maxConcurrentStreams = MOST_STREAMS }) => this.#onLimit(maxConcurrentStreams))
      .on('goaway', (_code, lastStreamId) => {
        this.lastStreamId = lastStreamId;
        this.retire();
      })
      .on('error', (error) => this.#end(error));
    // Before Node's own listeners, which end the streams.
    this.#socket
      .prependListener('error', (error) => this.#end(error))
      .prependListener('close', () => this.#end(undefined));
    const tickMs = Math.min(TICK_MS, dialer.keepAliveMs);
    this.#stopTicking = every(clock, tickMs, () => this.#tick(tickMs));
  }

  get hasRoom(): boolean {
    return this.#lent < this.#limit;
  }

  /** False once the settings have changed, or it is too old, or it has been too long in opening. */
  suits({ dialer, startedAtMs }: Borrower): boolean {
    const longestMs = this.ready ? dialer.maxAgeMs : dialer.connectTimeoutMs;
    const isOpen = !this.session.closed && !this.session.destroyed;
    return isOpen && dialer === this.dialer && startedAtMs - this.#openedAtMs < longestMs;
  }

  lend(): void {
    this.#lent++;
    this.#idleMs = 0;
    this.wake();
    if (++this.#requests === MOST_REQUESTS) this.retire();
  }

  takeBack(wasReset: boolean): void {
    this.#lent--;
    this.rest();
    if (this.retired || (wasReset && ++this.#resets >= MOST_RESETS)) this.retire();
    else this.#owner.onChange();
  }

  /** It keeps the process running only while some request waits for it, and not for a body that nobody reads. */
  wake(): void {
    if (this.#awake++ === 0) this.#socket.ref();
  }

  rest(): void {
    if (--this.#awake === 0) this.#socket.unref();
  }

  whenReady(request: EarlyRequest): ChainLink<EarlyRequest> {
    return this.#early.add(request);
  }

  retire(): void {
    this.retired = true;
    if (this.#lent === 0) this.#close();
    this.#owner.onChange();
  }

  #onConnect(): void {
    this.#mayLackHttp2 = this.session.alpnProtocol !== 'h2';
    if (!this.session.destroyed) this.session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
  }

  #onLimit(allowed: number): void {
    this.#limit = Math.min(allowed, MOST_STREAMS);
    this.#owner.streamLimit = Math.max(this.#limit, 1);
    this.ready = true;
    this.liveness.heard();
    let room = this.#limit;
    for (const request of this.#early) {
      if (room-- > 0) request.open();
      else request.fail(new TurnedAwayError('STREAM_LIMIT'));
    }
    this.#owner.onChange();
  }

  #tick(elapsedMs: number): void {
    if (this.#lent === 0) this.#idleMs += elapsedMs;
    if (this.#idleMs >= this.dialer.keepAliveMs) this.retire();
    if (!this.ready || this.#lent === 0 || this.session.destroyed) return;
    const finding = this.liveness.advance(elapsedMs);
    // Node sends no ping after a GOAWAY. TCP's own probes watch over what is left.
    if (this.session.closed) return;
    if (finding === 'ping') this.session.ping((error) => error ?? this.liveness.acknowledged());
    else if (finding === 'doubted') this.retire();
    else if (finding === 'dead')
      this.#end(Object.assign(new Error('No answer to a ping.'), { code: 'ETIMEDOUT' }));
  }

  #close(): void {
    this.#stopTicking();
    if (!this.ready) this.#socket.destroy();
    this.session.destroy();
    // The GOAWAY has been written, if anything can be. Node would wait for a server that may be gone.
    setImmediate(() => this.#socket.destroy());
  }

  #end(cause: Error | undefined): void {
    if (this.failure !== undefined) return;
    const lacksHttp2 =
      !this.ready && (this.#mayLackHttp2 || /NO_APPLICATION_PROTOCOL/.test(codeOf(cause) ?? ''));
    const failure = lacksHttp2
      ? new NoHttp2Error(cause)
      : (cause ?? new errors.SocketError('other side closed'));
    this.failure = failure;
    this.#stopTicking();
    this.#socket.on('error', ignore).destroy();
    this.retire();
    for (const request of this.#early) request.fail(failure);
  }
}
