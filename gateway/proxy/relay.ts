import type { Duplex } from 'node:stream';
import { NoInstanceError, TimeoutError, UnknownServiceError } from '../../client/transport/errors.js';
import type {
  AttemptInfo,
  AttemptObserver,
  CallControl,
  CallHandler,
} from '../../client/transport/request.js';
import { codeOf } from '../../core/errors.js';
import type { Instance } from '../../core/instance.js';
import { hostPort } from '../../core/text.js';
import { servicesOf } from '../routing/automatic.js';
import { isRetryable } from '../routing/route.js';
import { relayEarlyHints } from './early-hints.js';
import type { Exchange } from './exchange.js';
import { relayedHead } from './response-headers.js';
import { callTo } from './side-call.js';
import { StickyCookie } from './sticky-cookie.js';
import type { BodySink, UpstreamBody } from './upstream-body.js';

export interface RelayListener {
  /** The target's status and headers are in the exchange's response. */
  onAnswer(): void;
  /** The call failed before any answer. */
  onFailure(error: Error): void;
}

/** Makes a request's call to its target, and holds the response's body until the filters are done with it. */
export class Relay implements CallHandler, AttemptObserver, UpstreamBody {
  readonly #exchange: Exchange;
  readonly #listener: RelayListener;
  #control: CallControl | undefined;
  #resume: (() => void) | undefined;
  #instance: Instance | undefined;
  #sticky: StickyCookie | undefined;
  #sink: BodySink | undefined;
  /** What came while there was no sink. The call is paused at the first chunk, so this stays small. */
  #held: Buffer[] | undefined;
  /** The trailers, or the error, that ended the call. */
  #outcome: Buffer[] | Error | undefined;
  #responded = false;
  #discarded = false;

  constructor(exchange: Exchange, listener: RelayListener) {
    this.#exchange = exchange;
    this.#listener = listener;
  }

  /** `waited` says that filters have taken time, which then comes off the timeout. */
  start(waited: boolean): void {
    const exchange = this.#exchange;
    const { request, route, target, runtime } = exchange;
    const headers = request.upstreamHeaders(route);
    const body = request.upstreamBody();
    const { bodyBytes } = request;
    if (bodyBytes) headers.push('content-length', String(bodyBytes));
    const call = callTo(target, route, request.method, request.upstreamTarget(), headers, body);
    call.upgrade = request.upgrade ? 'websocket' : undefined;
    call.grpc = request.grpc;
    call.timeoutMs = route.settings.timeout;
    call.callerTimeoutMs = request.callerTimeoutMs;
    call.retry = isRetryable(route.settings, runtime.gateway) ? undefined : false;
    call.ownRetry = route.settings.retry;
    call.observer = this;
    call.callerConnection = request.message.socket;
    this.#sticky = StickyCookie.of(exchange);
    call.stickyTag = this.#sticky?.tag;
    const { id, breaker } = route.settings;
    if (breaker) call.ownBreaker = { route: id, changes: breaker };
    if (waited) {
      if (exchange.remainingMs() === 0) throw new TimeoutError(call.service, 'timeout', exchange.timeoutMs);
      call.spentMs = exchange.spentMs;
      if (call.callerTimeoutMs !== undefined) call.callerTimeoutMs -= call.spentMs;
    }
    const caller = target.kind === 'local' ? runtime.local(request.clientAddress) : runtime.upstreams;
    this.#control = caller.call(call, this);
  }

  onAttemptStart(attempt: AttemptInfo, headers: string[]): void {
    this.#exchange.observer?.onAttemptStart(attempt, headers);
  }

  onEarlyHints(headers: Buffer[]): void {
    relayEarlyHints(this.#exchange, headers);
  }

  onAttemptEnd(attempt: AttemptInfo, durationMs: number, status: number, error: Error | undefined): void {
    const { instance, number } = attempt;
    if (error === undefined) this.#instance = instance;
    this.#exchange.observer?.onAttemptEnd(attempt, durationMs, status, error);
    this.#exchange.trace?.push(
      `attempt ${number} ${hostPort(instance.host, instance.port)} ${status || (codeOf(error) ?? 'failed')} ${durationMs.toFixed(1)}ms`,
    );
  }

  onResponse(status: number, headers: Buffer[], resume: () => void, statusText: string): boolean {
    this.#resume = resume;
    this.#take(status, statusText, headers);
    this.#listener.onAnswer();
    return true;
  }

  onUpgrade(status: number, headers: Buffer[], socket: Duplex): void {
    this.#outcome = [];
    this.#take(status, '', headers);
    // The tunnel takes over from here, but post filters may take a while first.
    this.#exchange.response.tunnel = socket.on('error', () => socket.destroy());
    this.#listener.onAnswer();
  }

  onData(chunk: Buffer): boolean {
    if (this.#sink !== undefined) return this.#sink.write(chunk);
    this.#held ??= [];
    this.#held.push(chunk);
    return false;
  }

  onEnd(trailers: Buffer[]): void {
    this.#outcome = trailers;
    this.#sink?.end(trailers);
  }

  onError(error: Error): void {
    this.#outcome = this.#exchange.request.bodyFailure ?? this.#asRouteSeesIt(error);
    if (this.#responded) this.#sink?.fail(this.#outcome);
    else if (!this.#discarded) this.#listener.onFailure(this.#outcome);
  }

  deliverTo(sink: BodySink): void {
    const held = this.#held;
    const outcome = this.#outcome;
    this.#sink = sink;
    this.#held = undefined;
    let wantsMore = false;
    if (held !== undefined) for (const chunk of held) wantsMore = sink.write(chunk);
    if (outcome instanceof Error) sink.fail(outcome);
    else if (outcome !== undefined) sink.end(outcome);
    else if (wantsMore) this.resume();
  }

  resume(): void {
    if (this.#outcome === undefined) this.#resume?.();
  }

  discard(): void {
    if (this.#discarded || this.#outcome !== undefined) return;
    this.#discarded = true;
    this.#control?.abort();
  }

  /** A service that the settings name is down, not unknown. A name that a filter chose may be a caller's slip. */
  #asRouteSeesIt(error: Error): Error {
    const isNamed =
      error instanceof UnknownServiceError &&
      servicesOf(this.#exchange.route.settings).includes(error.service);
    return isNamed ? new NoInstanceError(error.service, 'none has registered') : error;
  }

  #take(status: number, statusText: string, headers: Buffer[]): void {
    const { response, route, runtime } = this.#exchange;
    const head = relayedHead(headers, route.withheldHeaders, runtime.gateway.requestIdHeader);
    this.#responded = true;
    response.relay(status, statusText, head, this);
    response.instance = this.#instance;
    if (this.#instance !== undefined) this.#sticky?.pointAt(this.#instance);
  }
}
