import { IncomingMessage } from 'node:http';
import type { IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { fieldsOf } from '../../../client/transport/http2/fields.js';
import { isGrpcType } from '../../../core/grpc.js';

/** A cut answer is the gateway's failure, so its stream is reset with INTERNAL_ERROR. */
const CUT = new Error('The answer was cut off.');
/** Flow control does not hold these back, and Node keeps each one. */
const MOST_INTERIM_ANSWERS = 16;

/**
 * A request on an HTTP/2 stream, spelt as HTTP/1.1 would spell it: `:authority` is `Host`, and the cookies are
 * one header. So routes, guards and filters have one reading of a request, whichever way it came.
 */
export class Http2Message extends IncomingMessage {
  readonly stream: ServerHttp2Stream;
  readonly isGrpc: boolean;
  /** 0 for no body, undefined for one of unknown length. */
  declaredBytes: number | undefined;
  #reading = false;
  #interimAnswers = 0;

  constructor(
    socket: Socket,
    stream: ServerHttp2Stream,
    fields: IncomingHttpHeaders,
    raw: readonly string[],
  ) {
    super(socket);
    const { ':authority': host = fields.host, cookie, 'content-length': length } = fields;
    const headers: IncomingHttpHeaders = { host };
    const rawHeaders = host === undefined ? [] : ['host', host];
    for (let at = 0; at < raw.length; at += 2) {
      const name = raw[at] ?? '';
      const value = raw[at + 1] ?? '';
      if (name.startsWith(':')) continue;
      // A `Host` that contradicts `:authority` stays, and is refused as a second one.
      if (name === 'host' && value.toLowerCase() === host?.toLowerCase()) continue;
      if (name !== 'cookie') rawHeaders.push(name, value);
      if (name !== 'host') headers[name] = fields[name];
    }
    if (cookie !== undefined) rawHeaders.push('cookie', cookie);
    this.stream = stream;
    this.httpVersion = '2.0';
    this.httpVersionMajor = 2;
    this.httpVersionMinor = 0;
    this.method = fields[':method'];
    this.url = fields[':path'] ?? '';
    this.headers = headers;
    this.rawHeaders = rawHeaders;
    this.complete = stream.endAfterHeaders;
    this.isGrpc = this.method === 'POST' && isGrpcType(headers['content-type']);
    this.declaredBytes = this.complete ? 0 : length === undefined ? undefined : Number(length);
  }

  /** Some clients end a request that has no body with an empty frame. Call this before anything reads it. */
  noteEarlyEnd(): void {
    if (!this.stream.readableEnded) return;
    this.complete = true;
    this.declaredBytes = 0;
  }

  /** Resets the stream, so that the caller cannot take part of an answer for the whole. */
  cut(): void {
    this.stream.destroy(CUT);
  }

  /** Sends an interim answer, unless it is too late. `headers` is `[name, value, ...]`. */
  inform(status: number, headers: readonly string[] = []): void {
    const { stream } = this;
    if (
      stream.destroyed ||
      stream.closed ||
      stream.headersSent ||
      ++this.#interimAnswers > MOST_INTERIM_ANSWERS
    )
      return;
    stream.additionalHeaders(Object.assign(fieldsOf(headers), { ':status': status }));
  }

  /** Drops what is left of the body. */
  abandon(): void {
    if (!this.complete) this.destroy(Object.assign(new Error('aborted'), { code: 'ECONNRESET' }));
    this.stream.resume();
  }

  override _read(): void {
    const { stream } = this;
    if (this.#reading) stream.resume();
    else if (stream.endAfterHeaders || stream.readableEnded) this.#end();
    else {
      this.#reading = true;
      stream
        .on('data', (chunk: Buffer) => this.destroyed || this.push(chunk) || stream.pause())
        .on('end', () => this.#end());
    }
  }

  #end(): void {
    // Node ends the readable side of a stream that is reset, too.
    if (!this.complete && (this.stream.aborted || this.stream.rstCode || this.destroyed)) return;
    this.complete = true;
    this.push(null);
  }

  /** Node's own would destroy the connection. */
  override _destroy(error: Error | null, done: (error?: Error | null) => void): void {
    done(this.listenerCount('error') > 0 ? error : null);
  }
}
