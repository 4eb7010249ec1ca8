import type { Attributes, Span, SpanStatusCode } from '@opentelemetry/api';
import { codeOf, isError, messageOf } from '../errors.js';
import { fromW3cFlags, type IncomingTrace, type OutgoingTrace } from './propagation.js';

/** Makes and exports one program's spans. It registers nothing globally, so several can share a process. */
export interface Tracing {
  startServerSpan(name: string, attributes: Attributes, incoming: IncomingTrace): Span;
  startClientSpan(name: string, attributes: Attributes, parent: Span): Span;
  /** The headers that make the next service's span a child of this one. */
  headersFor(span: Span): Record<string, string>;
  /** Sends the spans that are waiting. It never rejects, and gives up on a silent collector. */
  close(): Promise<void>;
}

// OpenTelemetry's HTTP semantic conventions, as far as server and client spans share them.

const KNOWN_METHODS = new Set([
  'GET',
  'HEAD',
  'POST',
  'PUT',
  'DELETE',
  'CONNECT',
  'OPTIONS',
  'TRACE',
  'PATCH',
]);
/** Spelled out, so that a program with tracing off loads nothing of OpenTelemetry. */
const STATUS_ERROR: SpanStatusCode.ERROR = 2;

/** `GET /orders/:id`. The target must be a pattern or a service, never a caller's path. */
export function spanName(method: string, target?: string): string {
  const verb = KNOWN_METHODS.has(method) ? method : 'HTTP';
  return target === undefined ? verb : `${verb} ${target}`;
}

export function methodAttributes(method: string): Attributes {
  return KNOWN_METHODS.has(method)
    ? { 'http.request.method': method }
    : { 'http.request.method': '_OTHER', 'http.request.method_original': method };
}

export interface SpanResult {
  /** Absent or 0 when no response began. */
  readonly status?: number;
  readonly error?: unknown;
}

/** Ends a span. A status from `failsFrom` up is an error: 500 for a server, 400 for a client. */
export function endSpan(span: Span, { status, error }: SpanResult, failsFrom: number): void {
  if (status) span.setAttribute('http.response.status_code', status);
  if (error !== undefined) {
    span.setAttribute('error.type', codeOf(error) ?? (isError(error) ? error.name : '_OTHER'));
    span.setStatus({ code: STATUS_ERROR, message: messageOf(error) });
  } else if (status && status >= failsFrom) {
    span.setAttribute('error.type', String(status));
    span.setStatus({ code: STATUS_ERROR });
  }
  span.end();
}

export function outgoingTrace(span: Span): OutgoingTrace {
  const { traceId, spanId, traceFlags, traceState } = span.spanContext();
  return { traceId, spanId, ...fromW3cFlags(traceFlags), traceState: traceState?.serialize() };
}
