import { EventEmitter } from 'node:events';
import type { OutgoingHttpHeaders } from 'node:http';
import { constants, type ServerHttp2Stream } from 'node:http2';
import { fieldsOf, sendFields } from '../../../client/transport/http2/fields.js';
import { afterReads } from '../../../core/after-reads.js';
import { GRPC_STATUS_HEADER } from '../../../core/grpc.js';
import type { Http2Message } from './message.js';

/** More than this is not held back for the sake of fewer frames. */
const MOST_HELD_BYTES = 16 * 1024;
const RECHECK_MS = 100;

/**
 * An answer on an HTTP/2 stream, in the terms of Node's `ServerResponse`. Its head waits for the end of the turn,
 * since the first frame must say whether a body or trailers follow, and most answers are whole by then.
 */
export class Http2Output extends EventEmitter {
  readonly req: Http2Message;
  /** No answer ends an HTTP/2 connection. */
  shouldKeepAlive = true;
  headersSent = false;
  writableEnded = false;
  readonly #stream: ServerHttp2Stream;
  /** Set from `writeHead` until it is sent. */
  #head: OutgoingHttpHeaders | undefined;
  #held: Buffer | undefined;
  #trailers: OutgoingHttpHeaders | undefined;

  constructor(message: Http2Message) {
    super();
    this.req = message;
    this.#stream = message.stream;
  }

  get isOpen(): boolean {
    return !this.#stream.destroyed && !this.#stream.closed;
  }

  /** Above 0 until the stream has closed, as even its last frame can wait for the caller. */
  get writableLength(): number {
    return this.isOpen ? this.#stream.writableLength + 1 : 0;
  }

  get writableFinished(): boolean {
    const stream = this.#stream;
    // A stream may close before it has heard that its last write went out.
    return this.writableEnded && !stream.aborted && (stream.writableFinished || !stream.rstCode);
  }

  writeContinue(): void {
    this.req.inform(100);
  }

  writeHead(status: number, _statusText: string | undefined, headers: readonly string[]): void {
    this.headersSent = true;
    this.#head = fieldsOf(headers);
    this.#head[':status'] = status;
    // Node sends no body with this status, and a length would then make the answer malformed.
    if (status === 205) delete this.#head['content-length'];
    // A head with a gRPC status has to end the stream, so it waits for `end`.
    if (!this.req.isGrpc || !(GRPC_STATUS_HEADER in this.#head)) afterReads(() => this.#flush());
  }

  write(chunk: Buffer): boolean {
    if (chunk.length === 0) return true;
    if (this.#head !== undefined && this.#held === undefined && chunk.length <= MOST_HELD_BYTES) {
      this.#held = chunk;
      return true;
    }
    this.#flush();
    return !this.isOpen || this.#stream.writableEnded || this.#stream.write(chunk);
  }

  addTrailers(trailers: readonly [string, string][]): void {
    this.#trailers = fieldsOf(trailers.flat());
  }

  end(lastChunk?: Buffer): void {
    if (this.writableEnded) return;
    if (lastChunk !== undefined) this.write(lastChunk);
    this.writableEnded = true;
    this.#flush();
    if (!this.isOpen) return;
    if (!this.#stream.writableEnded) this.#stream.end();
    if (!this.req.complete) setImmediate(() => this.#declineRest());
  }

  /** The stream has closed, in whatever way. */
  closed(): void {
    this.req.abandon();
    this.emit('close');
    // Node's tables keep a closed stream until a full collection, and with it all that its listeners hold.
    this.removeAllListeners();
  }

  #flush(): void {
    const head = this.#head;
    const held = this.#held;
    const stream = this.#stream;
    if (head === undefined) return;
    this.#head = undefined;
    this.#held = undefined;
    if (!this.isOpen) return;
    const isBodiless = stream.writableEnded || [204, 205, 304].includes(Number(head[':status']));
    const hasTrailers = this.writableEnded ? this.#trailers !== undefined : !('content-length' in head);
    const waitForTrailers = hasTrailers && !isBodiless;
    const endStream = isBodiless || (this.writableEnded && held === undefined && !waitForTrailers);
    try {
      sendFields(head, (fields) => stream.respond(fields, { endStream, waitForTrailers }));
    } catch {
      // Such as a status above 599, which HTTP/1.1 lets through.
      this.req.cut();
      return;
    }
    if (endStream) return;
    if (waitForTrailers) stream.once('wantTrailers', () => this.#sendTrailers());
    if (!this.writableEnded) stream.on('drain', () => this.emit('drain'));
    if (held !== undefined) stream.write(held);
  }

  #sendTrailers(): void {
    try {
      sendFields(this.#trailers ?? {}, (fields) => this.#stream.sendTrailers(fields));
    } catch {
      this.req.cut();
    }
  }

  /** Once the whole answer is out, tells a caller who is still sending to stop (RFC 9113, 8.1). */
  #declineRest(): void {
    this.req.abandon();
    if (!this.isOpen || this.req.complete) return;
    if (this.#stream.state.localClose) this.#stream.close(constants.NGHTTP2_NO_ERROR);
    else setTimeout(() => this.#declineRest(), RECHECK_MS).unref();
  }
}
