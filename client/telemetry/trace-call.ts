import { hasSubscribers } from 'node:diagnostics_channel';
import { context, ProxyTracerProvider, propagation, SpanKind, trace } from '@opentelemetry/api';
import { TRACE_HEADERS, traceHeaders } from '../../core/telemetry/propagation.js';
import { outgoingTrace } from '../../core/telemetry/spans.js';
import type { AttemptObserver } from '../transport/request.js';
import { AttemptSpans, type TracedCall } from './attempt-spans.js';
import type { AttemptTracer, RequestTrace } from './request-trace.js';
import { REQUEST_CHANNEL, UnlessTraced } from './unless-traced.js';

/**
 * Puts a client's call into a trace: the application's if it has an OpenTelemetry SDK, else that of the
 * request being handled. With neither tracing, that request's trace headers are added to `headers`.
 */
export function traceCall(
  call: TracedCall,
  headers: string[],
  request?: RequestTrace,
): AttemptObserver | undefined {
  const applicationTraces = applicationHasSdk();
  const tracer = applicationTraces ? applicationTracer(request) : request?.attempts;
  if (tracer !== undefined) {
    removeTraceHeaders(headers);
    const spans = new AttemptSpans(tracer, call);
    return applicationTraces && hasSubscribers(REQUEST_CHANNEL) ? new UnlessTraced(spans) : spans;
  }
  if (request !== undefined && !headers.some(namesTraceHeader)) passTraceHeaders(request, headers);
  return undefined;
}

function applicationHasSdk(): boolean {
  const provider = trace.getTracerProvider();
  // A provider of another class was registered through another copy of the API.
  return !(provider instanceof ProxyTracerProvider) || provider.getDelegateTracer('waypost') !== undefined;
}

function applicationTracer(request: RequestTrace | undefined): AttemptTracer {
  // Taken now, because a retry starts from a socket's or a timer's callback, in some other context.
  const active = context.active();
  const orphaned = request !== undefined && trace.getSpan(active) === undefined;
  const parent = orphaned ? propagation.extract(active, request.headers) : active;
  const tracer = trace.getTracer('waypost');
  return {
    start: (name, attributes) => tracer.startSpan(name, { kind: SpanKind.CLIENT, attributes }, parent),
    headersFor(span) {
      if (propagation.fields().length === 0) return traceHeaders(outgoingTrace(span), ['w3c']);
      const headers: Record<string, string> = {};
      propagation.inject(trace.setSpan(parent, span), headers);
      return headers;
    },
  };
}

function namesTraceHeader(item: string, index: number): boolean {
  return index % 2 === 0 && TRACE_HEADERS.includes(item.toLowerCase());
}

function removeTraceHeaders(headers: string[]): void {
  for (let at = headers.findIndex(namesTraceHeader); at !== -1; at = headers.findIndex(namesTraceHeader)) {
    headers.splice(at, 2);
  }
}

function passTraceHeaders(request: RequestTrace, headers: string[]): void {
  for (const name of TRACE_HEADERS) {
    const value = request.headers[name];
    if (typeof value === 'string') headers.push(name, value);
  }
}
