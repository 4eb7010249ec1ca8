// Bodies are told by what they can do: a program may hold several copies of undici, and Jest has two of each class.
import { randomUUID } from 'node:crypto';
import { PassThrough, Readable, Stream } from 'node:stream';
import { ReadableStream } from 'node:stream/web';
import { types } from 'node:util';
import { errors } from 'undici';
import { isRecord } from '../../core/text.js';
import { headerIndex } from '../transport/headers.js';

interface BlobLike {
  readonly size: number;
  readonly type: string;
  readonly name?: string;
  stream(): AsyncIterable<Uint8Array>;
}

type FormLike = Iterable<[string, string | BlobLike]>;

/** What the `form-data` package makes: a stream of Node's first kind, which only `pipe` can read. */
interface StreamedForm extends NodeJS.ReadableStream {
  getBoundary(): string;
  hasKnownLength?(): boolean;
  getLengthSync(): number;
}

interface Encoded {
  readonly content: Readable;
  readonly type: string;
  readonly bytes: number | undefined;
}

const hasMethod = (value: unknown, name: string | symbol): boolean =>
  typeof value === 'object' && value !== null && typeof Reflect.get(value, name) === 'function';

const tagOf = (value: unknown): string => Object.prototype.toString.call(value).slice('[object '.length, -1);

const isBlob = (value: unknown): value is BlobLike =>
  hasMethod(value, 'stream') && isRecord(value) && typeof value.size === 'number';

const isStreamedForm = (value: unknown): value is StreamedForm =>
  hasMethod(value, 'pipe') && hasMethod(value, 'getBoundary');

const isForm = (value: unknown): value is FormLike =>
  tagOf(value) === 'FormData' && hasMethod(value, Symbol.iterator);

const isIterable = (value: unknown): value is Iterable<unknown> | AsyncIterable<unknown> =>
  hasMethod(value, Symbol.asyncIterator) || hasMethod(value, Symbol.iterator);

/** Turns each form of body that undici takes into bytes or a stream. A form or a blob adds its type and length. */
export function bodyOf(body: unknown, headers: string[]): Buffer | Readable | null {
  if (body === undefined || body === null) return null;
  if (Buffer.isBuffer(body) || body instanceof Readable) return body;
  if (typeof body === 'string') return Buffer.from(body);
  if (types.isAnyArrayBuffer(body)) return Buffer.from(body);
  if (ArrayBuffer.isView(body)) return Buffer.from(body.buffer, body.byteOffset, body.byteLength);
  const described = encoded(body);
  if (described !== undefined) {
    for (const [name, value] of headersOf(described)) {
      if (headerIndex(headers, name) === -1) headers.push(name, value);
    }
    return described.content;
  }
  if (isIterable(body)) return Readable.from(body);
  if (body instanceof Stream) return piped(body);
  throw new errors.InvalidArgumentError('body must be text, bytes, a stream, an iterable, a form or a blob');
}

/**
 * A form or blob from another library, which the global `fetch` might send as the text "[object FormData]".
 * It goes as a Blob, since `fetch` follows few redirects after a body that it cannot read again.
 */
export function foreignBlob(body: unknown): Blob | undefined {
  if (typeof body !== 'object' || body instanceof FormData || body instanceof Blob) return undefined;
  const source = isForm(body) ? multipart(body) : body;
  if (!isBlob(source)) return undefined;
  return Object.defineProperties(new Blob([]), {
    size: { value: source.size },
    type: { value: source.type },
    stream: { value: () => ReadableStream.from(source.stream()) },
  });
}

export function streamedForm(body: unknown): { content: Readable; headers: [string, string][] } | undefined {
  const described = isStreamedForm(body) ? encoded(body) : undefined;
  return described && { content: described.content, headers: headersOf(described) };
}

function headersOf({ type, bytes }: Encoded): [string, string][] {
  const headers: [string, string][] = type === '' ? [] : [['content-type', type]];
  return bytes === undefined ? headers : [...headers, ['content-length', String(bytes)]];
}

function encoded(body: unknown): Encoded | undefined {
  const blob = isForm(body) ? multipart(body) : body;
  if (isBlob(blob))
    return {
      content: Readable.from(blob.stream(), { objectMode: false }),
      type: blob.type,
      bytes: blob.size,
    };
  if (!isStreamedForm(body)) return undefined;
  const bytes = body.hasKnownLength?.() ? body.getLengthSync() : undefined;
  return { type: `multipart/form-data; boundary=${body.getBoundary()}`, bytes, content: piped(body) };
}

function piped(source: Stream | NodeJS.ReadableStream): Readable {
  const content = new PassThrough();
  source.on('error', (error: Error) => content.destroy(error));
  // It may fail before its reader comes, who then finds it destroyed.
  return source.pipe(content).on('error', () => undefined);
}

/** As the HTML standard encodes a form. Node's own encoder does not tell the length, which some servers need. */
function multipart(form: FormLike): BlobLike {
  const boundary = `waypost-${randomUUID()}`;
  const withCrlf = (text: string): string => text.replace(/\r\n?|\n/g, '\r\n');
  const quoted = (text: string): string => `"${text.replace(/["\r\n]/g, encodeURIComponent)}"`;
  const parts = [...form].flatMap(([name, value]) => {
    const head = `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(withCrlf(name))}`;
    if (typeof value === 'string') return Buffer.from(`${head}\r\n\r\n${withCrlf(value)}\r\n`);
    const type = value.type || 'application/octet-stream';
    const fileHead = `${head}; filename=${quoted(value.name ?? 'blob')}\r\nContent-Type: ${type}\r\n\r\n`;
    return [Buffer.from(fileHead), value, Buffer.from('\r\n')];
  });
  return joined([...parts, Buffer.from(`--${boundary}--\r\n`)], `multipart/form-data; boundary=${boundary}`);
}

function joined(parts: readonly (Buffer | BlobLike)[], type: string): BlobLike {
  async function* stream(): AsyncGenerator<Uint8Array> {
    for (const part of parts) yield* Buffer.isBuffer(part) ? [part] : part.stream();
  }
  const size = parts.reduce((sum, part) => sum + (Buffer.isBuffer(part) ? part.length : part.size), 0);
  return { size, type, stream };
}
