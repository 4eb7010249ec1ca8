import type { OutgoingHttpHeaders } from 'node:http';
import { type ClientHttp2Stream, constants } from 'node:http2';
import { errors } from 'undici';
import type { ChainLink } from '../../../core/chain.js';
import { toError } from '../../../core/errors.js';
import type { Line, LineHandler, LineRequest } from '../line.js';
import type { EarlyRequest, SharedConnection } from './connection.js';
import { resetError, TurnedAwayError } from './errors.js';
import { sendFields, sizeOfFields } from './fields.js';
import { requestFields } from './request-fields.js';
import { cancel, ignore, onTrueEnd } from './streams.js';

/** The first window of any stream. A body within it leaves with its headers. */
const AT_ONCE_BYTES = 65_535;
/** Node 20 adds the missing ones to a copy, which gives each request new hidden classes. Later versions warn of them. */
const PRIORITY = process.versions.node.startsWith('20.')
  ? { weight: 16, parent: 0, exclusive: false, silent: false }
  : {};
const WITH_BODY = { endStream: false, ...PRIORITY };
const WITHOUT_BODY = { endStream: true, ...PRIORITY };

/** One request and its response, as a stream of a shared connection. */
export class StreamLine implements Line, EarlyRequest {
  readonly reused: boolean;
  readonly #connection: SharedConnection;
  /** Unset once it has been told the outcome, or has given the line back. */
  #handler: LineHandler | undefined;
  #fields: OutgoingHttpHeaders | undefined;
  #body: LineRequest['body'] = null;
  #amongEarly: ChainLink<EarlyRequest> | undefined;
  #stream: ClientHttp2Stream | undefined;
  #trailers: Buffer[] | null = null;
  #responded = false;
  #receivedWhole = false;
  #paused = false;

  constructor(connection: SharedConnection) {
    this.#connection = connection;
    this.reused = connection.ready;
    connection.lend();
  }

  send(request: LineRequest, handler: LineHandler): void {
    this.#handler = handler;
    this.#body = request.body;
    try {
      this.#fields = requestFields(request, this.#connection.authority);
    } catch (error) {
      this.fail(toError(error));
      return;
    }
    if (this.#connection.ready) this.open();
    else this.#amongEarly = this.#connection.whenReady(this);
  }

  open(): void {
    const { session, liveness } = this.#connection;
    const body = this.#body;
    const endStream = body === null || (Buffer.isBuffer(body) && body.length === 0);
    this.#amongEarly?.chain?.remove(this.#amongEarly);
    let stream: ClientHttp2Stream;
    try {
      stream = sendFields(this.#fields ?? {}, (fields) =>
        session.request(fields, endStream ? WITHOUT_BODY : WITH_BODY),
      );
    } catch (error) {
      const isGone = session.closed || session.destroyed;
      this.fail(
        isGone ? new TurnedAwayError('GOAWAY') : new errors.InvalidArgumentError(toError(error).message),
      );
      return;
    }
    this.#stream = stream;
    this.#follow(stream);
    liveness.asked();
    this.#handler?.onConnect();
    if (body !== null && !Buffer.isBuffer(body))
      this.#upload(stream, body).catch((error) => this.fail(toError(error)));
    else if (body !== null && body.length > AT_ONCE_BYTES)
      stream.end(body, () => this.#handler?.onRequestSent());
    else {
      if (!endStream) stream.end(body);
      this.#handler?.onRequestSent();
    }
  }

  fail(error: Error): void {
    this.#amongEarly?.chain?.remove(this.#amongEarly);
    this.#takeHandler()?.onError(error);
  }

  giveBack(): void {
    const stream = this.#stream;
    const isOver = stream === undefined || stream.closed || (this.#receivedWhole && stream.writableFinished);
    this.#handler = undefined;
    this.#amongEarly?.chain?.remove(this.#amongEarly);
    // Node keeps a stream until it has been read to its end.
    this.#resume();
    if (isOver) stream?.resume();
    else cancel(stream);
    this.#connection.takeBack(!isOver);
  }

  #follow(stream: ClientHttp2Stream): void {
    onTrueEnd(stream, () => {
      this.#receivedWhole = true;
    });
    // Node's types leave out the last argument, which has the fields in their order and unjoined.
    stream
      .on('headers', (head, _flags, raw: string[] = []) => this.#onHead(Number(head[':status']), raw))
      .on('response', (head, _flags, raw: string[] = []) => this.#onHead(Number(head[':status']), raw))
      .on('trailers', (_trailers, _flags, raw: string[] = []) => {
        this.#trailers = asBuffers(raw);
      })
      .on('error', ignore)
      .on('close', () => this.#onClose(stream));
  }

  #onHead(status: number, raw: readonly string[]): void {
    const { liveness, dialer } = this.#connection;
    liveness.heard();
    if (sizeOfFields(raw) > dialer.headerBytes) this.fail(new errors.HeadersOverflowError());
    const stream = this.#stream;
    if (this.#handler === undefined || stream === undefined) return;
    if (status >= 200) {
      this.#responded = true;
      stream.on('data', (chunk: Buffer) => this.#onData(chunk)).on('end', () => this.#onEnd());
    }
    try {
      if (!this.#handler.onHeaders(status, asBuffers(raw), () => this.#resume(), '')) this.#pause();
    } catch (error) {
      this.fail(toError(error));
    }
  }

  #onData(chunk: Buffer): void {
    this.#connection.liveness.heard();
    try {
      if (this.#handler?.onData(chunk) === false) this.#pause();
    } catch (error) {
      this.fail(toError(error));
    }
  }

  #onEnd(): void {
    if (this.#receivedWhole) this.#takeHandler()?.onComplete(this.#trailers);
    else if (this.#stream?.destroyed === false) this.#stream.destroy();
  }

  #onClose(stream: ClientHttp2Stream): void {
    if (this.#handler === undefined) return;
    if (!this.#receivedWhole || !this.#responded) {
      this.fail(this.#causeOfClose(stream));
      return;
    }
    // The connection has ended after a whole response, of which a slow reader has left up to one window.
    stream.removeAllListeners('data');
    for (let rest: unknown = stream.read(); Buffer.isBuffer(rest); rest = stream.read()) this.#onData(rest);
    this.#onEnd();
  }

  #causeOfClose({ id, rstCode, errored }: ClientHttp2Stream): Error {
    const { lastStreamId, failure, session } = this.#connection;
    if (!this.#responded && (id === undefined || id > lastStreamId)) return new TurnedAwayError('GOAWAY');
    if (failure !== undefined) return failure;
    // A GOAWAY lends its code to every stream, processed or not.
    if (session.destroyed) return errored ?? new errors.SocketError('other side closed');
    const isRefused = !this.#responded && rstCode === constants.NGHTTP2_REFUSED_STREAM;
    return isRefused ? new TurnedAwayError('REFUSED_STREAM') : resetError(rstCode);
  }

  async #upload(stream: ClientHttp2Stream, body: AsyncIterable<Buffer>): Promise<void> {
    const declaredBytes = Number(this.#fields?.['content-length'] ?? Number.NaN);
    let sentBytes = 0;
    for await (const chunk of body) {
      if (stream.closed || stream.destroyed) return;
      sentBytes += chunk.length;
      if (sentBytes > declaredBytes) throw new errors.RequestContentLengthMismatchError();
      // A stream that closes never drains, and this wait is then collected with it.
      if (!stream.write(chunk)) await new Promise((resolve) => stream.once('drain', resolve));
    }
    if (sentBytes < declaredBytes) throw new errors.RequestContentLengthMismatchError();
    if (!stream.closed && !stream.destroyed) stream.end(() => this.#handler?.onRequestSent());
  }

  #pause(): void {
    if (this.#paused || this.#handler === undefined) return;
    this.#paused = true;
    this.#stream?.pause();
    this.#connection.rest();
  }

  #resume(): void {
    if (!this.#paused) return;
    this.#paused = false;
    this.#connection.wake();
    this.#stream?.resume();
  }

  #takeHandler(): LineHandler | undefined {
    const handler = this.#handler;
    this.#handler = undefined;
    return handler;
  }
}

/** Without the pseudo-headers. */
function asBuffers(raw: readonly string[]): Buffer[] {
  const parts: Buffer[] = [];
  for (let at = raw[0] === ':status' ? 2 : 0; at < raw.length; at++)
    parts.push(Buffer.from(raw[at] ?? '', 'latin1'));
  return parts;
}
