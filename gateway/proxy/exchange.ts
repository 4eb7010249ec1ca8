import type { IncomingMessage } from 'node:http';
import type { AttemptObserver } from '../../client/transport/request.js';
import { type GrpcStatus, httpStatusOf } from '../../core/grpc.js';
import type { Logger } from '../../core/log.js';
import { settingsFor } from '../../core/settings/schema/services.js';
import type { Answer, FilterContext, FilterState, SideCall, SideReply, Target } from '../filters/filter.js';
import { errorBody } from '../http/errors.js';
import type { HeaderValues } from '../http/headers.js';
import { type Route, servicesKey, UNROUTED } from '../routing/route.js';
import type { ObservedRequest } from './observer.js';
import type { Output } from './output.js';
import { ProxyRequest } from './request.js';
import { ProxyResponse } from './response.js';
import type { Runtime } from './runtime.js';
import { sideCall } from './side-call.js';

type EndListener = (context: FilterContext) => void;

/** One request and its answer: the context that filters get. `Flow` moves it through the phases. */
export class Exchange implements ObservedRequest {
  readonly runtime: Runtime;
  readonly request: ProxyRequest;
  readonly response: ProxyResponse;
  readonly startMs: number;
  route: Route = UNROUTED;
  target: Target = UNROUTED.target;
  error: Error | undefined;
  refusal: string | undefined;
  grpcStatus: GrpcStatus | undefined;
  observer: AttemptObserver | undefined;
  /** The notes of a debug trace, if one was asked for. */
  trace: string[] | undefined;
  recovered = false;
  hungUp = false;
  /** Whether the answer has begun to leave, after which filters can no longer replace it. */
  committed = false;
  ended = false;
  #state: Partial<FilterState> | undefined;
  #endListeners: EndListener[] | undefined;

  constructor(message: IncomingMessage, output: Output, upgrade: boolean, runtime: Runtime) {
    this.runtime = runtime;
    this.startMs = runtime.clock.nowMs();
    this.request = new ProxyRequest(message, output, upgrade, runtime);
    this.response = new ProxyResponse(runtime.gateway.limits.filterBodySize);
  }

  get requestId(): string {
    return this.request.requestId;
  }

  get raw(): IncomingMessage {
    return this.request.message;
  }

  get logger(): Logger {
    return this.runtime.logger;
  }

  get answered(): boolean {
    return this.response.answered;
  }

  get countedStatus(): number {
    const { status } = this.response;
    return status === 200 && this.grpcStatus !== undefined ? httpStatusOf(this.grpcStatus) : status;
  }

  get state(): Partial<FilterState> {
    this.#state ??= {};
    return this.#state;
  }

  /** Infinity when there is no limit. */
  get timeoutMs(): number {
    const own = this.route.settings.timeout;
    const name = servicesKey(this.runtime.services, this.route, this.target);
    return own ?? (settingsFor(this.runtime.services, name).timeout || Number.POSITIVE_INFINITY);
  }

  /** The time since arrival that counts against the timeout. */
  get spentMs(): number {
    return this.runtime.clock.nowMs() - this.startMs - this.request.bodyWaitMs;
  }

  remainingMs(): number {
    const limitMs = Math.min(this.timeoutMs, this.request.callerTimeoutMs ?? Number.POSITIVE_INFINITY);
    return Math.max(limitMs - this.spentMs, 0);
  }

  respond(answer: Answer): void {
    if (this.committed || this.ended) return;
    this.response.answer(answer);
    this.refusal = undefined;
  }

  refuse(status: number, message: string, headers: HeaderValues = {}): void {
    if (this.committed || this.ended) return;
    const { writtenPath, requestId } = this.request;
    const body = errorBody(this.runtime.clock, status, message, writtenPath, requestId);
    this.response.answer({ status, headers, body });
    this.refusal = message;
  }

  onEnd(listener: EndListener): void {
    if (this.ended) this.#tell(listener);
    else if (this.#endListeners === undefined) this.#endListeners = [listener];
    else this.#endListeners.push(listener);
  }

  send(call: SideCall): Promise<SideReply> {
    return sideCall(call, this.request, this.route, this.runtime);
  }

  end(): void {
    this.ended = true;
    if (this.request.grpc) this.grpcStatus ??= this.hungUp ? 'CANCELLED' : 'UNKNOWN';
    this.request.release();
    if (this.#endListeners !== undefined) for (const listener of this.#endListeners) this.#tell(listener);
    this.runtime.observer?.onEnd(this);
  }

  #tell(listener: EndListener): void {
    const report = (err: unknown): void =>
      this.logger.error({ err, requestId: this.requestId }, 'A filter’s onEnd listener threw.');
    try {
      const result: unknown = listener(this);
      if (result instanceof Promise) result.catch(report);
    } catch (error) {
      report(error);
    }
  }
}
