import { backoffMs, type Clock } from '../../core/clock.js';
import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { Backend } from '../balancing/backend.js';
import type { Selection } from '../balancing/selection.js';
import { headerValue } from '../transport/headers.js';
import type { CallRequest } from '../transport/request.js';
import type { Attempt } from './attempt.js';
import type { Callee } from './callee.js';
import type { RetryReason } from './reports.js';

/** Bounds the instances, already known to be unreachable, that one call tries again. */
const MOST_LAST_RESORTS = 10;
/** When this process is short of something, another instance helps only if it has a connection open. */
const MOST_RETRIES_IN_SHORTAGE = 2;

/** Whether a request that may have been processed can be sent again. */
export function isRepeatable(request: CallRequest, { retry }: ServiceSettings): boolean {
  const { method, headers, body } = request;
  const methods = request.ownRetry?.methods ?? retry.methods;
  if (!(request.retry ?? (methods.includes(method) || methods.includes('*')))) return false;
  if (body === null) return true;
  const bytes = Buffer.isBuffer(body) ? body.length : Number(headerValue(headers, 'content-length') ?? 0);
  return bytes <= retry.maxBodySize;
}

/** Whether a response has a `Retry-After` that is still to come. */
export function asksToWait(headers: readonly Buffer[], clock: Clock): boolean {
  const value = headerValue(
    headers.map((part) => part.toString('latin1')),
    'retry-after',
  )?.trim();
  if (value === undefined) return false;
  return /^[\d.]+$/.test(value) ? Number(value) > 0 : Date.parse(value) > clock.wallMs();
}

/** Decides whether, when and where one call is tried again. A call that goes well never makes one. */
export class RetryPolicy {
  readonly #request: CallRequest;
  readonly #callee: Callee;
  /** Instances that have asked not to be called again yet. */
  readonly #barred: Backend[] = [];
  #lastResorts = 0;
  #shortages = 0;
  #repeats = 0;
  #metStaleConnection = false;

  constructor(request: CallRequest, callee: Callee) {
    this.#request = request;
    this.#callee = callee;
  }

  /** The wait before the next attempt, paid for from the budget where that applies; or undefined for none. */
  grant(
    failed: Attempt,
    reason: RetryReason | 'shortage',
    replayable: boolean,
    remainingMs: number,
  ): number | undefined {
    if (remainingMs <= 0) return undefined;
    if (reason === 'shortage' && this.#shortages++ >= MOST_RETRIES_IN_SHORTAGE) return undefined;
    if (!failed.sent) return 0;
    const { settings, random } = this.#callee;
    const { retry } = settings;
    const { sameInstance } = retry;
    const {
      attempts = retry.attempts,
      backoff = retry.backoff,
      maxBackoff = retry.maxBackoff,
    } = this.#request.ownRetry ?? {};
    if (reason === 'stale-connection' && !this.#metStaleConnection && replayable) {
      this.#metStaleConnection = settings.retry.reconnect.includes(this.#request.method);
      if (this.#metStaleConnection) return 0;
    }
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
    if (staysPut && this.#isOpenToRetry(failed.backend, selection.circles.all)) return failed.backend;
    const untried = selection.pickUntried(request, tried, nowMs);
    const next =
      untried ??
      (reason === 'not-sent' && !failed.turnedAway
        ? selection.pickLastResort(request, tried, nowMs)
        : this.#triedAgain(selection, failed.backend, nowMs));
    // Any other failure to connect teaches us something, so only the deadline bounds those.
    const isFutile =
      next !== undefined && !failed.sent && (next.record.last === 'unreachable' || tried.includes(next));
    return isFutile && ++this.#lastResorts > MOST_LAST_RESORTS ? undefined : next;
  }

  /** Keeps this call from an instance that has asked it to wait. Returns whether any other instance is left. */
  bar({ backend, settledAtMs }: Attempt): boolean {
    const { first, otherZones, standbys } = this.#callee.balancer.select(this.#request, settledAtMs).circles;
    this.#barred.push(backend);
    return [first, otherZones, standbys].some((circle) =>
      circle.some((other) => !this.#barred.includes(other)),
    );
  }

  #triedAgain(selection: Selection, failed: Backend, nowMs: number): Backend | undefined {
    const another = selection.pickUntried(this.#request, [failed, ...this.#barred], nowMs);
    return another ?? selection.pickUntried(this.#request, this.#barred, nowMs);
  }

  #isOpenToRetry(backend: Backend, listed: readonly Backend[]): boolean {
    return listed.includes(backend) && !this.#barred.includes(backend);
  }
}
