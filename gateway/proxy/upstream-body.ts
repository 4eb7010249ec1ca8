import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { HttpError } from '../http/errors.js';
import { BoundedBuffer } from './request-body.js';

export interface BodySink {
  /** False asks for a pause, until the source's `resume`. */
  write(chunk: Buffer): boolean;
  end(trailers: Buffer[]): void;
  fail(error: Error): void;
}

/** The body of a response. It waits, paused, until it is given somewhere to go. */
export interface UpstreamBody {
  deliverTo(sink: BodySink): void;
  resume(): void;
  /** Ends the call, if it is still running. */
  discard(): void;
}

const PIECE_BYTES = 64 * 1024;

/** A body in memory, handed over in pieces so that a slow caller's progress shows. */
export class BufferedBody implements UpstreamBody {
  #rest: Buffer;
  readonly #trailers: Buffer[];
  #sink: BodySink | undefined;

  constructor(bytes: Buffer, trailers: Buffer[] = []) {
    this.#trailers = trailers;
    this.#rest = bytes;
  }

  deliverTo(sink: BodySink): void {
    this.#sink = sink;
    this.resume();
  }

  resume(): void {
    while (this.#rest.length > 0) {
      const piece = this.#rest.subarray(0, PIECE_BYTES);
      this.#rest = this.#rest.subarray(PIECE_BYTES);
      if (!this.#sink?.write(piece)) return;
    }
    this.#sink?.end(this.#trailers);
  }

  discard(): void {
    this.#sink = undefined;
  }
}

const DECODERS = new Map<string, (body: Buffer, options: { maxOutputLength: number }) => Promise<Buffer>>([
  ['gzip', promisify(zlib.gunzip)],
  ['x-gzip', promisify(zlib.gunzip)],
  ['deflate', promisify(zlib.inflate)],
  ['br', promisify(zlib.brotliDecompress)],
]);

export function responseTooLarge(maxBytes: number): HttpError {
  return new HttpError(502, `The response is larger than the ${maxBytes} bytes that a filter may read.`);
}

export function collect(
  body: UpstreamBody,
  maxBytes: number,
): Promise<{ bytes: Buffer; trailers: Buffer[] }> {
  return new Promise((resolve, reject) => {
    const buffer = new BoundedBuffer(maxBytes);
    body.deliverTo({
      write(chunk) {
        if (buffer.add(chunk)) return true;
        reject(responseTooLarge(maxBytes));
        body.discard();
        return false;
      },
      end: (trailers) => resolve({ bytes: buffer.bytes() ?? Buffer.alloc(0), trailers }),
      fail: reject,
    });
  });
}

/** Undoes a `Content-Encoding`. The limit holds for the result too, as a small body can unpack to any size. */
export async function decoded(body: Buffer, encoding: string | undefined, maxBytes: number): Promise<Buffer> {
  const name = encoding?.trim().toLowerCase() ?? 'identity';
  if (name === 'identity' || body.length === 0) return body;
  try {
    const decoder = DECODERS.get(name);
    if (decoder === undefined) throw new Error(`Unknown content encoding ${name}`);
    return await decoder(body, { maxOutputLength: Math.min(Math.max(maxBytes, 1), 2 ** 31) });
  } catch (cause) {
    if (cause instanceof RangeError) throw responseTooLarge(maxBytes);
    throw new HttpError(502, 'The response cannot be decoded for a filter to read.', { cause });
  }
}
