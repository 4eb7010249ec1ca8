import { afterReads } from '../../core/after-reads.js';
import type { Cancel } from '../../core/clock.js';
import { HttpError } from '../http/errors.js';
import { HeaderList } from '../http/headers.js';
import type { Exchange } from './exchange.js';
import { putInGrpcTerms, trailersFor } from './grpc-answer.js';
import { grpcStatusIn } from './grpc-status.js';
import type { Output } from './output.js';
import { relayedHead } from './response-headers.js';
import { cutAnswerTo } from './sockets.js';
import { openTunnel } from './tunnel.js';
import { type BodySink, BufferedBody, type UpstreamBody } from './upstream-body.js';

const DEBUG_HEADER = 'x-waypost-debug';
const NO_BYTES = Buffer.alloc(0);
/** How far a body may run ahead of its caller. Node 20 asks for a pause at 16 kB, before it has tried to write. */
const AHEAD_BYTES = 128 * 1024;

/** Sends the exchange's answer to the caller. */
export function writeAnswer(exchange: Exchange, output: Output): void {
  const { response, request, runtime, trace } = exchange;
  if (request.grpc) putInGrpcTerms(exchange);
  const { statusText, body, bodyBytes, tunnel } = response;
  const status = request.grpc ? 200 : response.status;
  const headers = response.finalHeaders();
  exchange.committed = true;
  headers.push(runtime.gateway.requestIdHeader, request.requestId);
  if (trace !== undefined) headers.push(DEBUG_HEADER, trace.join('; ').replace(/[^ -~]/g, '?'));
  if (tunnel !== undefined && status === 101) {
    openTunnel(output, new HeaderList(headers), tunnel, runtime);
    return;
  }
  tunnel?.destroy();
  const hasNoLength = status === 204 || (status === 304 && !bodyBytes);
  // Last, because Node re-encodes a Content-Disposition that follows it.
  if (bodyBytes !== undefined && !hasNoLength) headers.push('content-length', String(bodyBytes));
  if (runtime.listener.stopping) output.shouldKeepAlive = false;
  output.writeHead(status, statusText && /^[ -~]+$/.test(statusText) ? statusText : undefined, headers);
  // A stream's first event may be long in coming. Unlike flushHeaders, this writes them as Latin-1.
  if (bodyBytes === undefined) output.write(NO_BYTES);
  const source = Buffer.isBuffer(body)
    ? new BufferedBody(body, request.grpc ? response.trailers : undefined)
    : body;
  const writer = new BodyWriter(exchange, output, source);
  if (bodyBytes === undefined && isEndless(exchange, new HeaderList(headers))) {
    runtime.listener.streams.add(output, 'events', () => {
      // The end of a compressed stream is the target's to write.
      if (new HeaderList(headers).has('content-encoding')) cutAnswerTo(exchange.raw);
      else writer.end([]);
      source.discard();
    });
  }
  source.deliverTo(writer);
}

/** The client of such a stream connects again when it ends. Events in answer to a POST are one whole reply. */
function isEndless({ raw }: Exchange, headers: HeaderList): boolean {
  return raw.method === 'GET' && /^text\/event-stream\b/i.test(headers.get('content-type') ?? '');
}

/** Cuts the answer to a caller that takes nothing for the idle limit. Returns the way to call that off. */
function cutIfUnread(exchange: Exchange, output: Output): Cancel {
  const { clock, gateway } = exchange.runtime;
  const cancelTimer = clock.after(gateway.limits.idleTimeout, () => {
    exchange.error ??= new HttpError(408, `The caller read nothing for ${gateway.limits.idleTimeout} ms.`);
    cutAnswerTo(exchange.raw);
  });
  output.once('close', cancelTimer);
  return () => {
    cancelTimer();
    output.off('close', cancelTimer);
  };
}

/** Streams a body to the caller, at the caller's pace. */
class BodyWriter implements BodySink {
  readonly #exchange: Exchange;
  readonly #output: Output;
  readonly #source: UpstreamBody;
  #remainingBytes: number;
  #waiting = false;
  #complete = false;

  constructor(exchange: Exchange, output: Output, source: UpstreamBody) {
    this.#exchange = exchange;
    this.#output = output;
    this.#source = source;
    this.#remainingBytes = exchange.response.bodyBytes ?? Number.POSITIVE_INFINITY;
  }

  write(chunk: Buffer): boolean {
    this.#remainingBytes -= chunk.length;
    if (this.#remainingBytes === 0) {
      // Most bodies come whole, and so leave with their headers in one write.
      this.#complete = true;
      afterReads(() => this.#finish(chunk));
      return true;
    }
    if (this.#output.write(chunk) || this.#output.writableLength < AHEAD_BYTES) return true;
    if (!this.#waiting) this.#resumeOnDrain();
    return false;
  }

  end(trailers: Buffer[]): void {
    if (this.#complete) return;
    if (trailers.length > 0) {
      const { route, runtime } = this.#exchange;
      const { headers } = relayedHead(trailers, route.withheldHeaders, runtime.gateway.requestIdHeader);
      this.#addTrailers([...new HeaderList(headers)]);
    }
    this.#complete = true;
    this.#finish(undefined);
  }

  /** Breaks the answer off, so that the caller cannot take a part for the whole. gRPC has a status for that. */
  fail(error: Error): void {
    if (this.#exchange.ended || this.#complete) return;
    this.#exchange.error = error;
    if (this.#exchange.request.grpc) {
      this.#addTrailers(trailersFor(error));
      this.end([]);
      return;
    }
    // What the target did send is corked until the next tick.
    setImmediate(() => cutAnswerTo(this.#exchange.raw));
  }

  #addTrailers(trailers: [string, string][]): void {
    if (this.#exchange.request.grpc) this.#exchange.grpcStatus ??= grpcStatusIn(trailers.flat());
    this.#output.addTrailers(trailers);
  }

  #finish(lastChunk: Buffer | undefined): void {
    if (this.#exchange.ended) return;
    const output = this.#output;
    output.end(lastChunk);
    if (output.writableLength > 0 && !this.#waiting) cutIfUnread(this.#exchange, output);
  }

  #resumeOnDrain(): void {
    const cancelCut = cutIfUnread(this.#exchange, this.#output);
    this.#waiting = true;
    this.#output.once('drain', () => {
      cancelCut();
      this.#waiting = false;
      this.#source.resume();
    });
  }
}
