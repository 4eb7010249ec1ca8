import { afterReads } from '../after-reads.js';
import type { Cancel, Clock } from '../clock.js';
import { SILENCE_LIMIT_MS } from '../protocol.js';
import type { RegistryStream } from './connection.js';
import { MAX_REFUSAL_BYTES, RegistryRefusedError } from './errors.js';

export class SilenceError extends Error {}

/**
 * Reads a held connection to its end. A registry that stops pinging is cut off, and another is next.
 * `limitMs` is asked after each chunk, which may have promised more frequent signs of life.
 */
export async function readUntilSilent(
  { body, distrust }: RegistryStream,
  clock: Clock,
  onChunk: (chunk: Buffer) => void,
  limitMs: () => number = () => SILENCE_LIMIT_MS,
): Promise<void> {
  let chunks = 0;
  const awaitNext = (): Cancel => {
    const seen = chunks;
    // If it was this process that stalled, its timers run before it reads what has arrived.
    return clock.after(limitMs(), () => afterReads(() => chunks === seen && giveUp()));
  };
  const giveUp = (): void => {
    distrust();
    body.destroy(new SilenceError(`silent for ${limitMs()} ms`));
  };
  let cancel = awaitNext();
  try {
    for await (const chunk of body) {
      chunks++;
      cancel();
      onChunk(chunk);
      cancel = awaitNext();
    }
  } finally {
    cancel();
  }
}

/** The error for a stream that was answered with something other than 200. */
export async function refusalIn(stream: RegistryStream, action: string, clock: Clock): Promise<Error> {
  let text = '';
  await readUntilSilent(stream, clock, (chunk) => {
    text += chunk.toString();
    if (text.length > MAX_REFUSAL_BYTES) stream.body.destroy();
  }).catch(() => undefined);
  return new RegistryRefusedError(action, { status: stream.status, text });
}
