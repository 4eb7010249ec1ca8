// What both ends of an HTTP/2 connection need, to work around node:http2.
import type { Http2Stream } from 'node:http2';
import { addAbortSignal, Readable } from 'node:stream';

/**
 * How far a sender may run ahead: of one reader, and of the connection. The first bounds the memory that a slow
 * reader costs. The second stays within the kernel's buffers, because Node reads nothing while a write is stuck.
 */
export const STREAM_WINDOW_BYTES = 256 * 1024;
export const CONNECTION_WINDOW_BYTES = 1024 * 1024;
/** In megabytes. Past its limit Node resets sound streams, and ours are bounded by their number and window. */
export const SESSION_MEMORY_MB = 4096;

export function ignore(): void {}

/** Node sends CANCEL only for its own class of AbortError, which it does not export. */
const CANCELLED =
  addAbortSignal(AbortSignal.abort(), new Readable().on('error', ignore)).errored ?? undefined;

/** Resets a stream with CANCEL. `close` would first end it, and so pass a part of its body off as the whole. */
export function cancel(stream: Http2Stream): void {
  stream.destroy(CANCELLED);
}

/** Node ends the readable side of a stream that is reset, too. `onEnd` hears only of the sender's own end. */
export function onTrueEnd(stream: Http2Stream, onEnd: () => void): void {
  const { push } = stream;
  stream.push = (chunk: unknown) => {
    if (chunk === null && !stream.closed && !stream.destroyed) onEnd();
    return push.call(stream, chunk);
  };
}
