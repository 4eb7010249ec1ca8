import type { Dialer } from '../dialer.js';
import type { Line } from '../line.js';
import { Http2Pool } from './pool.js';

/** One GET on a connection of its own, as for a health ping. It rejects past `maxBytes`, or when `signal` aborts. */
export function getOnce(
  origin: string,
  path: string,
  dialer: Dialer,
  { maxBytes, signal }: { maxBytes: number; signal: AbortSignal },
): Promise<{ status: number; text: string }> {
  const pool = new Http2Pool(origin);
  let lent: Line | undefined;
  const answer = new Promise<{ status: number; text: string }>((resolve, onError) => {
    const chunks: Buffer[] = [];
    let [status, bytes] = [0, 0];
    const onConnection = (line: Line): void => {
      lent = line;
      line.send(
        { method: 'GET', path, headers: [], body: null, upgrade: undefined, servername: '' },
        {
          onConnect() {},
          onRequestSent() {},
          onUpgrade() {},
          onHeaders(received) {
            status = received;
            return true;
          },
          onData(chunk) {
            bytes += chunk.length;
            if (bytes > maxBytes) throw new RangeError('The answer is too long.');
            return chunks.push(chunk) > 0;
          },
          onComplete: () => resolve({ status, text: Buffer.concat(chunks).toString() }),
          onError,
        },
      );
    };
    signal.addEventListener('abort', () => onError(signal.reason));
    pool.acquire({ dialer, startedAtMs: 0, needsFresh: true, tie: undefined, onConnection, onError });
  });
  return answer.finally(() => {
    lent?.giveBack(false);
    pool.close();
  });
}
