import type { Cancel, Clock } from '../../core/clock.js';
import { toError } from '../../core/errors.js';
import { signsConnectionIn } from '../transport/connection-ties.js';
import { abortError, TimeoutError } from '../transport/errors.js';
import type { CallControl, CallHandler, CallRequest } from '../transport/request.js';

/** Up to here a shared response flows at the upstream's pace; beyond, at its slowest reader's. */
const UNPACED_BYTES = 1 << 20;
/** These tell requests apart without changing their answers. */
const CORRELATION_HEADER = /^(x-request-id|traceparent|tracestate|b3|x-b3-.*)$/i;

type Send = (request: CallRequest, handler: CallHandler) => CallControl;

function keyOf(request: CallRequest): string {
  const {
    headers,
    body: _body,
    observer: _observer,
    callerTimeoutMs: _limit,
    spentMs: _spent,
    callerConnection: _connection,
    ...rest
  } = request;
  const telling = headers.filter((_, i) => !CORRELATION_HEADER.test(headers[i - (i % 2)] ?? ''));
  return JSON.stringify([rest, telling]);
}

/** A response that starts a session, or says that it is private, is for the caller who asked first. */
function isPersonal(headers: readonly Buffer[]): boolean {
  return headers.some((field, i) => {
    const name = i % 2 === 0 ? field.toString('latin1').toLowerCase() : '';
    return name === 'set-cookie' || (name === 'cache-control' && /private/i.test(`${headers[i + 1]}`));
  });
}

interface Member {
  readonly request: CallRequest;
  readonly handler: CallHandler;
  cancelTimer: Cancel | undefined;
  /** Its own call, once it has been sent on alone. */
  alone: CallControl | undefined;
}

/** One upstream request, and the callers who wait for it. It is aborted when the last of them leaves. */
class Flight implements CallHandler {
  readonly #members = new Set<Member>();
  readonly #paused = new Set<Member>();
  readonly #send: Send;
  readonly #closeDoors: () => void;
  #first: Member | undefined;
  #call: CallControl | undefined;
  #resume: (() => void) | undefined;
  #bytes = 0;

  constructor(send: Send, closeDoors: () => void) {
    this.#send = send;
    this.#closeDoors = closeDoors;
  }

  join(member: Member): void {
    this.#members.add(member);
    if (this.#first !== undefined) return;
    this.#first = member;
    this.#call = this.#send(
      { ...member.request, callerTimeoutMs: undefined, spentMs: undefined, callerConnection: undefined },
      this,
    );
  }

  leave(member: Member, reason: Error, timedOut = false): void {
    member.alone?.abort(reason, timedOut);
    if (!this.#members.delete(member)) return;
    member.cancelTimer?.();
    member.handler.onError(reason);
    if (this.#members.size === 0) this.#call?.abort(reason, timedOut);
    else this.#unpause(member);
  }

  onResponse(status: number, headers: Buffer[], resume: () => void, statusText: string): boolean {
    const personal = isPersonal(headers);
    this.#closeDoors();
    this.#resume = resume;
    this.#each((member) => {
      member.cancelTimer?.();
      if (personal && member !== this.#first) {
        this.#members.delete(member);
        member.alone = this.#send(member.request, member.handler);
      } else member.handler.onResponse(status, [...headers], () => this.#unpause(member), statusText);
    });
    if (this.#members.size === 0) this.#call?.abort();
    return true;
  }

  onData(chunk: Buffer): boolean {
    this.#bytes += chunk.length;
    this.#each((member) => {
      if (!member.handler.onData(chunk) && this.#bytes > UNPACED_BYTES) this.#paused.add(member);
    });
    for (const member of this.#paused) if (!this.#members.has(member)) this.#paused.delete(member);
    return this.#paused.size === 0;
  }

  onEnd(trailers: Buffer[]): void {
    this.#each((member) => {
      member.handler.onEnd(trailers);
      this.#members.delete(member);
    });
  }

  onError(error: Error): void {
    this.#closeDoors();
    for (const member of this.#members) this.leave(member, error);
  }

  #each(action: (member: Member) => void): void {
    for (const member of this.#members) {
      try {
        action(member);
      } catch (error) {
        this.leave(member, toError(error));
      }
    }
  }

  #unpause(member: Member): void {
    if (this.#paused.delete(member) && this.#paused.size === 0) queueMicrotask(() => this.#resume?.());
  }
}

/** Lets identical GETs share one request until its response begins. The bulkhead bounds the flights. */
export class SharedGets {
  readonly #flights = new Map<string, Flight>();
  readonly #send: Send;
  readonly #clock: Clock;

  constructor(send: Send, clock: Clock) {
    this.#send = send;
    this.#clock = clock;
  }

  static accepts(request: CallRequest): boolean {
    const { method, body, upgrade } = request;
    return method === 'GET' && body === null && upgrade === undefined && !signsConnectionIn(request);
  }

  call(request: CallRequest, handler: CallHandler): CallControl {
    const flight = this.#flightFor(keyOf(request));
    const member: Member = { request, handler, cancelTimer: undefined, alone: undefined };
    const { service, callerTimeoutMs } = request;
    if (callerTimeoutMs !== undefined) {
      const timeOut = (): void => flight.leave(member, new TimeoutError(service, 'timeout', callerTimeoutMs));
      member.cancelTimer = this.#clock.after(callerTimeoutMs, timeOut);
    }
    flight.join(member);
    return { abort: (reason, timedOut) => flight.leave(member, reason ?? abortError(), timedOut) };
  }

  #flightFor(key: string): Flight {
    const flight: Flight =
      this.#flights.get(key) ??
      new Flight(this.#send, () => {
        if (this.#flights.get(key) === flight) this.#flights.delete(key);
      });
    this.#flights.set(key, flight);
    return flight;
  }
}
