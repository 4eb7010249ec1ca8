import { LRUCache } from 'lru-cache';

/** For one service. Beyond that, the least recently called start afresh. */
const MOST_METHODS = 1024;
/** The usual wait follows about the last ten answers. */
const SAMPLE_WEIGHT = 0.1;
/** A call is overdue after this many times its method's usual wait, and never sooner than the second figure. */
const OVERDUE_FACTOR = 4;
const LEAST_OVERDUE_MS = 50;
/** An answer that goes on for this long after its headers is a stream. */
const STREAM_AFTER_MS = 1000;

interface Method {
  usualWaitMs: number;
  shape: 'unknown' | 'brief' | 'stream';
}

/**
 * What the methods of one gRPC service do when all is well, on any instance. On the wire a hung call looks like a
 * stream with nothing to say, and only its method's past tells them apart.
 */
export class GrpcMethods {
  #byPath: LRUCache<string, Method> | undefined;

  /** A good answer has begun. `waitedMs` is negative if its caller was still sending. */
  answerBegan(path: string, waitedMs: number): void {
    if (waitedMs < 0) return;
    this.#byPath ??= new LRUCache({ max: MOST_METHODS });
    const method = this.#byPath.get(path);
    if (method === undefined) this.#byPath.set(path, { usualWaitMs: waitedMs, shape: 'unknown' });
    else method.usualWaitMs += (waitedMs - method.usualWaitMs) * SAMPLE_WEIGHT;
  }

  answerEnded(path: string, lastedMs: number, isOk: boolean): void {
    const method = this.#byPath?.peek(path);
    if (method === undefined) return;
    if (lastedMs >= STREAM_AFTER_MS) method.shape = 'stream';
    else if (isOk && method.shape === 'unknown') method.shape = 'brief';
  }

  /** Its answers have all come in one go, as unary ones do. */
  isBrief(path: string): boolean {
    return this.#byPath?.peek(path)?.shape === 'brief';
  }

  /** False for a method that has never answered. */
  isOverdue(path: string, waitedMs: number): boolean {
    const usualMs = this.#byPath?.peek(path)?.usualWaitMs ?? Number.POSITIVE_INFINITY;
    return waitedMs >= Math.max(usualMs * OVERDUE_FACTOR, LEAST_OVERDUE_MS);
  }
}
