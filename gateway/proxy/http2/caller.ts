import {
  constants,
  type IncomingHttpHeaders,
  performServerHandshake,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from 'node:http2';
import type { Socket } from 'node:net';
import { fieldLimits } from '../../../client/transport/http2/fields.js';
import {
  CONNECTION_WINDOW_BYTES,
  ignore,
  SESSION_MEMORY_MB,
  STREAM_WINDOW_BYTES,
} from '../../../client/transport/http2/streams.js';
import { afterReads } from '../../../core/after-reads.js';
import { Chain } from '../../../core/chain.js';
import type { Cancel, Clock } from '../../../core/clock.js';
import type { GatewaySettings } from '../../../core/settings/schema/gateway.js';
import { Http2Message } from './message.js';
import { Http2Output } from './output.js';

/**
 * Resets that a connection may cause at once, and in each second after. Then it is told to go away, which costs
 * an honest caller nothing. At twice the first figure, Node ends it with all that is running.
 */
const RESET_BURST = 500;
const RESETS_PER_SECOND = 30;
/** How long a caller gets to read a GOAWAY that follows its last answer. */
const FAREWELL_MS = 1000;
/** A stream may be silent for long, so TCP probes find a caller that has vanished. */
const PROBE_AFTER_MS = 60_000;
/** NTLM, bare or within Negotiate. Its handshake needs a connection to itself. */
const NTLM = /^\s*(ntlm\b|negotiate +TlRMTVNT)/i;

export interface CallerOwner {
  readonly limits: GatewaySettings['limits'];
  readonly clock: Clock;
  onRequest(message: Http2Message, output: Http2Output): void;
  onResetFlood(): void;
}

/** One HTTP/2 connection from a caller. */
export class Http2Caller {
  /** One for each open stream. */
  readonly answers = new Chain<Http2Output>();
  readonly #socket: Socket;
  readonly #session: ServerHttp2Session;
  readonly #owner: CallerOwner;
  #resetsLeft = RESET_BURST;
  #resetAtMs = 0;
  #idleSinceMs: number | undefined;
  #cancelTimer: Cancel | undefined;
  #leaving = false;

  constructor(socket: Socket, owner: CallerOwner) {
    const { limits } = owner;
    const { pairs, listBytes } = fieldLimits(limits.headerSize);
    this.#socket = socket;
    this.#owner = owner;
    this.#session = performServerHandshake(socket, {
      maxSessionMemory: SESSION_MEMORY_MB,
      maxHeaderListPairs: pairs,
      maxSendHeaderBlockLength: 2 ** 30,
      settings: {
        maxConcurrentStreams: limits.streams,
        initialWindowSize: STREAM_WINDOW_BYTES,
        maxHeaderListSize: listBytes,
      },
    });
    this.#session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    // Node's types leave out the last argument, which has the fields in their order and unjoined.
    this.#session
      .on('stream', (stream, fields, _flags, raw: string[] = []) => this.#onStream(stream, fields, raw))
      .on('error', ignore)
      .on('close', () => socket.destroy());
    socket
      .setKeepAlive(true, PROBE_AFTER_MS)
      .once('end', () => socket.destroy())
      .once('close', () => this.#cancelTimer?.());
    this.#checkAfter(limits.headersTimeout);
  }

  /** Sends GOAWAY. Requests that have arrived are finished, and the caller takes the others elsewhere. */
  dismiss(): void {
    if (this.#leaving) return;
    this.#leaving = true;
    this.#session.close();
    if (this.answers.size === 0) this.#checkAfter(FAREWELL_MS);
  }

  #onStream(stream: ServerHttp2Stream, fields: IncomingHttpHeaders, raw: readonly string[]): void {
    stream.on('error', ignore);
    if (stream.destroyed) {
      this.#countReset();
      return;
    }
    const message = new Http2Message(this.#socket, stream, fields, raw);
    const output = new Http2Output(message);
    const link = this.answers.add(output);
    stream.on('close', () => {
      this.answers.remove(link);
      if (!output.writableFinished) this.#countReset();
      if (this.answers.size === 0) this.#onIdle();
      output.closed();
    });
    // As IIS does. Browsers then send the request again over HTTP/1.1.
    if (NTLM.test(fields.authorization ?? '')) stream.close(constants.NGHTTP2_HTTP_1_1_REQUIRED);
    else afterReads(() => this.#serve(message, output));
  }

  /** Only once the turn's frames have been read, so that a request whose reset came with it costs no target anything. */
  #serve(message: Http2Message, output: Http2Output): void {
    if (!output.isOpen) return;
    message.noteEarlyEnd();
    this.#owner.onRequest(message, output);
  }

  #countReset(): void {
    const nowMs = this.#owner.clock.nowMs();
    const earned = ((nowMs - this.#resetAtMs) / 1000) * RESETS_PER_SECOND;
    this.#resetsLeft = Math.min(this.#resetsLeft + earned, RESET_BURST) - 1;
    this.#resetAtMs = nowMs;
    if (this.#resetsLeft >= 0 || this.#leaving || this.#socket.destroyed) return;
    this.#owner.onResetFlood();
    this.dismiss();
  }

  #onIdle(): void {
    const isFirst = this.#idleSinceMs === undefined;
    this.#idleSinceMs = this.#owner.clock.nowMs();
    if (this.#leaving) this.#checkAfter(FAREWELL_MS);
    else if (isFirst) this.#checkAfter(this.#owner.limits.keepAliveTimeout);
  }

  /** One timer serves every limit, and requests only note the time. */
  #checkAfter(delayMs: number): void {
    this.#cancelTimer?.();
    if (!this.#socket.destroyed) this.#cancelTimer = this.#owner.clock.after(delayMs, () => this.#check());
  }

  #check(): void {
    const { clock, limits } = this.#owner;
    const idleMs = clock.nowMs() - (this.#idleSinceMs ?? Number.NEGATIVE_INFINITY);
    if (this.answers.size > 0) this.#checkAfter(limits.keepAliveTimeout);
    else if (this.#leaving) this.#socket.destroy();
    else if (idleMs < limits.keepAliveTimeout) this.#checkAfter(limits.keepAliveTimeout - idleMs);
    else this.dismiss();
  }
}
