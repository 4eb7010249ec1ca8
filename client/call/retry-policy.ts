import { backoffMs } from '../../core/clock.js';
import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { Backend } from '../balancing/backend.js';
import { headerValue } from '../transport/headers.js';
import type { CallRequest } from '../transport/request.js';
import type { Attempt } from './attempt.js';
import type { Callee } from './callee.js';
import type { RetryReason } from './reports.js';

/** Bounds the instances that one call runs through when a large service is unreachable. */
const MOST_UNSENT_RETRIES = 10;

/** Whether a request that may have been processed can be sent again. */
export function isRepeatable(request: CallRequest, { retry }: ServiceSettings): boolean {
  const { method, headers, body } = request;
  if (!(request.retry ?? (retry.methods.includes(method) || retry.methods.includes('*')))) return false;
  if (body === null) return true;
  const bytes = Buffer.isBuffer(body) ? body.length : Number(headerValue(headers, 'content-length') ?? 0);
  return bytes <= retry.maxBodySize;
}

/** Decides whether, when and where one call is tried again. A call that goes well never makes one. */
export class RetryPolicy {
  readonly #request: CallRequest;
  readonly #callee: Callee;
  #unsent = 0;
  #repeats = 0;
  #metStaleConnection = false;

  constructor(request: CallRequest, callee: Callee) {
    this.#request = request;
    this.#callee = callee;
  }

  /** The wait before the next attempt, paid for from the budget where that applies; or undefined for none. */
  grant(failed: Attempt, reason: RetryReason, replayable: boolean, remainingMs: number): number | undefined {
    if (remainingMs <= 0) return undefined;
    if (!failed.sent) return this.#unsent++ < MOST_UNSENT_RETRIES ? 0 : undefined;
    const { settings, random } = this.#callee;
    const { attempts, sameInstance, backoff, maxBackoff } = settings.retry;
    const allowed = (attempts + 1) * (sameInstance + 1) - 1;
    if (this.#repeats >= allowed || !replayable || !isRepeatable(this.#request, settings)) return undefined;
    if (reason === 'stale-connection' && !this.#metStaleConnection) {
      this.#metStaleConnection = true;
      return 0;
    }
    const delayMs = backoffMs(this.#repeats, backoff, maxBackoff, random);
    if (delayMs >= remainingMs || !this.#callee.spendRetry()) return undefined;
    this.#repeats++;
    return delayMs;
  }

  /** Chosen only when the attempt is about to start, since instances may leave during the wait. */
  destination(failed: Attempt, reason: RetryReason, tried: Backend[], nowMs: number): Backend | undefined {
    const request = this.#request;
    const { balancer, settings } = this.#callee;
    const selection = balancer.select(request, nowMs);
    const staysPut = failed.sent && this.#repeats % (settings.retry.sameInstance + 1) !== 0;
    if (staysPut && selection.circles.all.includes(failed.backend)) return failed.backend;
    const untried = selection.pickUntried(request, tried, nowMs);
    if (untried !== undefined) return untried;
    if (reason === 'not-sent') return selection.pickLastResort(request, tried, nowMs);
    return selection.pickUntried(request, [failed.backend], nowMs) ?? selection.pick(request, nowMs);
  }
}
