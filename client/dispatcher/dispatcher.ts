import { Dispatcher } from 'undici';
import { isError, toError } from '../../core/errors.js';
import type { RequestMetrics } from '../../core/telemetry/request-metrics.js';
import type { CallPath } from '../call/call-path.js';
import { ambient } from '../telemetry/ambient.js';
import { ENDPOINT_METRICS } from '../telemetry/endpoint-metrics.js';
import { traceCall } from '../telemetry/trace-call.js';
import { headerIndex } from '../transport/headers.js';
import { type CallRequest, DEADLINE_HEADER, parseDeadlineHeader } from '../transport/request.js';
import { bodyOf } from './bodies.js';
import { FollowUps, Redirects } from './redirects.js';
import { UndiciRelay } from './relay.js';
import { destinationOf, flatHeaders, pathOf } from './translate.js';

export interface CallChoices extends Pick<CallRequest, 'timeoutMs' | 'hashKey' | 'metadata' | 'retry'> {
  /** Hears of a failure before the handler does. */
  readonly onFailure?: (error: Error) => void;
}

/** A deadline header that the caller passes on is obeyed, and each attempt then sends what is left. */
function takeDeadline(headers: string[]): number | undefined {
  const index = headerIndex(headers, DEADLINE_HEADER);
  return index === -1 ? undefined : parseDeadlineHeader(headers.splice(index, 2)[1]);
}

function shortest(a: number | undefined, b: number | undefined): number | undefined {
  return a === undefined || (b !== undefined && b < a) ? b : a;
}

function requestOf(
  options: Dispatcher.DispatchOptions,
  choices: CallChoices,
  calls: CallPath,
  followUps: FollowUps,
): CallRequest {
  const { service, origin } = destinationOf(options.origin);
  const { method, upgrade, idempotent } = options;
  const path = pathOf(options);
  const headers = flatHeaders(options.headers);
  const context = ambient.getStore();
  // The ids and chosen headers of the request being handled are for services, and not for outsiders.
  if (context !== undefined && origin === undefined) {
    for (const [name, value] of context.headers) {
      if (headerIndex(headers, name) === -1) headers.push(name, value);
    }
  }
  const body = bodyOf(options.body, headers);
  const spans = traceCall({ method, path }, headers, context?.trace);
  return {
    service,
    origin,
    method,
    path,
    headers,
    body,
    upgrade: typeof upgrade === 'string' ? upgrade : undefined,
    timeoutMs: choices.timeoutMs,
    callerTimeoutMs: shortest(takeDeadline(headers), context?.remainingMs()),
    hashKey: choices.hashKey,
    instanceId: origin === undefined ? followUps.take(service, path) : undefined,
    metadata: choices.metadata,
    retry: choices.retry ?? idempotent ?? undefined,
    observer:
      origin === undefined
        ? new Redirects(calls, { service, origin: options.origin, headers, followUps }, spans)
        : spans,
  };
}

/** The call path as an undici Dispatcher. The host of each request's origin names the service. */
export class ServiceDispatcher extends Dispatcher {
  readonly [ENDPOINT_METRICS]: RequestMetrics;
  readonly #path: CallPath;
  readonly #choices: CallChoices;
  readonly #followUps = new FollowUps();

  // undici's `compose` wraps a dispatcher in a Proxy, through which private fields cannot be read.
  override close: Dispatcher['close'];
  override destroy: Dispatcher['destroy'];

  constructor(
    path: CallPath,
    endpoints: RequestMetrics,
    close: () => Promise<void>,
    choices: CallChoices = {},
  ) {
    super();
    this[ENDPOINT_METRICS] = endpoints;
    this.#path = path;
    this.#choices = choices;
    const closeThen = (...args: unknown[]): Promise<void> =>
      close().then(() => {
        const callback = args.at(-1);
        if (typeof callback === 'function') callback(null, null);
      });
    this.close = closeThen;
    this.destroy = (...args: unknown[]): Promise<void> => {
      void path.destroy(isError(args[0]) ? args[0] : undefined);
      return closeThen(...args);
    };
  }

  override dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
    const relay = new UndiciRelay(handler, this.#choices.onFailure);
    let request: CallRequest;
    try {
      request = requestOf(options, this.#choices, this.#path, this.#followUps);
      if (request.observer instanceof Redirects) relay.redirects = request.observer;
      relay.body = request.body;
      relay.start();
    } catch (error) {
      relay.onError(toError(error));
      return true;
    }
    if (relay.reason === null) relay.call = this.#path.call(request, relay);
    else relay.onError(relay.reason);
    return true;
  }
}
