// What the Fastify plugin, `requestContext` and `runInRequest` share.
import { randomUUID } from 'node:crypto';
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { z } from 'zod';
import type { Clock } from '../../core/clock.js';
import { RegistryRefusedError } from '../../core/connection/errors.js';
import { isRequestId } from '../../core/request-id.js';
import { headerName } from '../../core/settings/schema/edge-values.js';
import { requestIdHeader } from '../../core/settings/schema/telemetry.js';
import { list } from '../../core/settings/schema/values.js';
import { type Ambient, ambient } from '../telemetry/ambient.js';
import type { RequestTrace } from '../telemetry/request-trace.js';
import { CallError } from '../transport/errors.js';
import { DEADLINE_HEADER, parseDeadlineHeader } from '../transport/request.js';

/** Which of a request's headers its calls carry. */
export interface CarryOptions {
  /** By default `x-request-id`. */
  requestIdHeader?: string | undefined;
  /** Incoming headers to pass on to the calls that a handler makes. */
  forwardHeaders?: readonly string[] | undefined;
}

export const carryShape = { requestIdHeader, forwardHeaders: list(headerName).prefault([]) };
export const carrySchema = z.strictObject(carryShape);

export type CarrySettings = z.output<typeof carrySchema> & { readonly clock: Clock };

/** Not `close` or `error`: cleaning up after a caller who has gone must not meet its spent deadline. */
const BODY_EVENTS = ['data', 'readable', 'end'];

/** A request that this program is serving, as its calls see it. */
export class ServedRequest implements Ambient {
  readonly requestId: string;
  /** Those of `forwardHeaders` that it came with. */
  readonly chosen: readonly [string, string][];
  readonly headers: ReadonlyMap<string, string>;
  readonly trace: RequestTrace;
  /** Once the answer has begun its caller's deadline is met, and work that goes on is not bound by it. */
  answer: Pick<ServerResponse, 'headersSent'> | undefined;
  readonly #clock: Clock;
  readonly #dueAtMs: number | undefined;

  constructor(incoming: IncomingHttpHeaders, trace: RequestTrace, settings: CarrySettings) {
    const { requestIdHeader, forwardHeaders, clock } = settings;
    const offered = incoming[requestIdHeader];
    const allowedMs = parseDeadlineHeader(incoming[DEADLINE_HEADER]);
    this.requestId = isRequestId(offered) ? offered : randomUUID();
    this.chosen = forwardHeaders.flatMap((name) => {
      const value = incoming[name];
      return typeof value === 'string' ? [[name, value]] : [];
    });
    this.headers = new Map([...this.chosen, [requestIdHeader, this.requestId]]);
    this.trace = trace;
    this.#clock = clock;
    this.#dueAtMs = allowedMs === undefined ? undefined : clock.nowMs() + allowedMs;
  }

  /** A body's events come from the socket, so whatever goes on from one, as upload parsers do, would lose the context. */
  coverEventsOf(request: IncomingMessage): void {
    const emit = request.emit.bind(request);
    request.emit = (event: string, ...values: unknown[]) =>
      BODY_EVENTS.includes(event) ? ambient.run(this, () => emit(event, ...values)) : emit(event, ...values);
  }

  remainingMs(): number | undefined {
    if (this.#dueAtMs === undefined || this.answer?.headersSent) return undefined;
    return this.#dueAtMs - this.#clock.nowMs();
  }
}

/** What a server answers when a handler lets one of those errors through. */
export const PASSED_ON_STATUS = 502;

/** Frameworks answer with an error's `status`. A 4xx would blame the caller for a call that this program made. */
export function wouldBlameCaller(error: unknown): error is CallError | RegistryRefusedError {
  return (error instanceof CallError || error instanceof RegistryRefusedError) && error.status < 500;
}
