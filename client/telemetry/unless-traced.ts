import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { propagation } from '@opentelemetry/api';
import { TRACE_HEADERS } from '../../core/telemetry/propagation.js';
import { isRecord } from '../../core/text.js';
import type { AttemptInfo, AttemptObserver } from '../transport/request.js';

export const REQUEST_CHANNEL = 'undici:request:create';

function countTraceHeaders(headers: readonly unknown[]): number {
  const names = [...TRACE_HEADERS, ...propagation.fields()];
  return headers.filter((item, at) => at % 2 === 0 && names.includes(String(item).toLowerCase())).length;
}

/**
 * Instrumentation for undici makes a span of each attempt and adds its own headers, which ours would double.
 * Other subscribers to the same channel do neither. So we subscribe last, and look at what they have done.
 */
export class UnlessTraced implements AttemptObserver {
  readonly #spans: AttemptObserver;
  #onRequest: ((message: unknown) => void) | undefined;

  constructor(spans: AttemptObserver) {
    this.#spans = spans;
  }

  onAttemptStart(attempt: AttemptInfo, headers: string[]): void {
    const before = countTraceHeaders(headers);
    const onRequest = (message: unknown): void => {
      const sent = isRecord(message) && isRecord(message.request) ? message.request.headers : undefined;
      if (Array.isArray(sent) && countTraceHeaders(sent) <= before) this.#spans.onAttemptStart(attempt, sent);
    };
    this.#onRequest = onRequest;
    subscribe(REQUEST_CHANNEL, onRequest);
  }

  onAttemptDispatched(): void {
    if (this.#onRequest !== undefined) unsubscribe(REQUEST_CHANNEL, this.#onRequest);
  }

  onAttemptEnd(attempt: AttemptInfo, durationMs: number, status: number, error: Error | undefined): void {
    this.#spans.onAttemptEnd(attempt, durationMs, status, error);
  }
}
