import type { OnReadOpts, Socket } from 'node:net';

/** A response of the usual 64 kB or so comes in one read with its headers, and so leaves in one write. */
const READ_BYTES = 128 * 1024;

const scratch = Buffer.allocUnsafeSlow(READ_BYTES);

/**
 * Has every socket read into one buffer, from which the bytes are copied at once. Left alone, Node takes
 * 64 kB from the system for each read and then shrinks it, which costs more than the copy.
 */
export const SHARED_READS: OnReadOpts = {
  buffer: scratch,
  callback(this: Socket, bytes: number): boolean {
    const chunk = Buffer.allocUnsafe(bytes);
    chunk.set(scratch.subarray(0, bytes));
    return this.push(chunk);
  },
};
