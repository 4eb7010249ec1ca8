import type { Duplex } from 'node:stream';
import type { Instance } from '../../core/instance.js';
import type { Answer, FilterResponse } from '../filters/filter.js';
import { HeaderList } from '../http/headers.js';
import { overlay, type ResponseHead, removeFraming } from './response-headers.js';
import { collect, decoded, responseTooLarge, type UpstreamBody } from './upstream-body.js';

const NO_BYTES = Buffer.alloc(0);
const NO_HEADERS: string[] = [];

/** The answer while filters can still change it: the target's, or one of the gateway's own. */
export class ProxyResponse implements FilterResponse {
  answered = false;
  statusText: string | undefined;
  instance: Instance | undefined;
  bodyBytes: number | undefined;
  body: Buffer | UpstreamBody = NO_BYTES;
  /** Those that follow a body in memory. */
  trailers: Buffer[] | undefined;
  /** The target's connection, once it has switched protocols. */
  tunnel: Duplex | undefined;
  readonly #readLimitBytes: number;
  #status = 0;
  #raw = NO_HEADERS;
  #edited: HeaderList | undefined;
  #early: HeaderList | undefined;

  constructor(readLimitBytes: number) {
    this.#readLimitBytes = readLimitBytes;
  }

  get status(): number {
    return this.#status;
  }

  set status(status: number) {
    if (!Number.isInteger(status) || status < 200 || status > 599) {
      throw new RangeError(`A status must be from 200 to 599, not ${status}.`);
    }
    this.#status = status;
    this.statusText = undefined;
  }

  get headers(): HeaderList {
    if (!this.answered) {
      this.#early ??= new HeaderList();
      return this.#early;
    }
    this.#edited ??= new HeaderList(this.#raw);
    return this.#edited;
  }

  async readBody(maxBytes: number = this.#readLimitBytes): Promise<Buffer> {
    const source = this.body;
    const { bytes: whole, trailers } = Buffer.isBuffer(source)
      ? { bytes: source, trailers: this.trailers }
      : await collect(source, maxBytes);
    if (whole.length > maxBytes) throw responseTooLarge(maxBytes);
    // The caller still gets the bytes as they came, unless a filter replaces them.
    if (this.body === source) {
      this.body = whole;
      this.trailers = trailers;
    }
    return decoded(whole, this.headers.get('content-encoding'), maxBytes);
  }

  setBody(body: string | Uint8Array): void {
    if (!this.answered) {
      this.answer({ status: this.#status || 200, body });
      return;
    }
    this.#release();
    this.body = Buffer.from(body);
    this.bodyBytes = this.body.length;
    // These describe the bytes that were replaced.
    for (const name of ['content-encoding', 'etag', 'content-md5', 'content-digest'])
      this.headers.delete(name);
  }

  answer({ status = 200, headers, body }: Answer): void {
    const list = HeaderList.from(headers);
    const { bytes, type } = encodeBody(body);
    if (type !== undefined && !list.has('content-type')) list.set('content-type', type);
    removeFraming(list);
    this.clear();
    this.status = status;
    this.#begin({ headers: list.raw, bodyBytes: bytes.length }, bytes);
  }

  relay(status: number, statusText: string, head: ResponseHead, body: UpstreamBody): void {
    this.#status = status;
    this.statusText = statusText;
    this.#begin(head, body);
  }

  /** Drops the answer, but not the headers that were set before it. */
  clear(): void {
    this.#release();
    this.answered = false;
    this.#status = 0;
    this.#edited = undefined;
    this.instance = undefined;
    this.trailers = undefined;
  }

  /** The headers to send, without `Content-Length`. */
  finalHeaders(): string[] {
    if (this.#edited !== undefined) removeFraming(this.#edited);
    return this.#raw;
  }

  #begin({ headers, bodyBytes }: ResponseHead, body: Buffer | UpstreamBody): void {
    this.answered = true;
    this.#raw = headers;
    this.bodyBytes = bodyBytes;
    this.body = body;
    if (this.#early !== undefined) overlay(this.headers, this.#early);
  }

  #release(): void {
    if (!Buffer.isBuffer(this.body)) this.body.discard();
    this.body = NO_BYTES;
    this.tunnel?.destroy();
    this.tunnel = undefined;
  }
}

function encodeBody(body: unknown): { bytes: Buffer; type?: string } {
  if (body === undefined || body === '') return { bytes: NO_BYTES };
  if (body instanceof Uint8Array) return { bytes: Buffer.from(body), type: 'application/octet-stream' };
  if (typeof body === 'string') return { bytes: Buffer.from(body), type: 'text/plain; charset=utf-8' };
  return { bytes: Buffer.from(JSON.stringify(body)), type: 'application/json; charset=utf-8' };
}
