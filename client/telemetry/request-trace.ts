import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Attributes, Span } from '@opentelemetry/api';
import { readTrace } from '../../core/telemetry/propagation.js';
import type { Tracing } from '../../core/telemetry/spans.js';
import { endSpan, methodAttributes, type SpanResult, spanName } from '../../core/telemetry/spans.js';
import { withoutQuery } from '../../core/text.js';

/** Starts the spans of a call's attempts, all under one parent. */
export interface AttemptTracer {
  start(name: string, attributes: Attributes): Span;
  headersFor(span: Span): Record<string, string>;
}

interface RequestResult extends SpanResult {
  /** The pattern that matched, such as `/orders/:id`. */
  readonly route?: string;
  readonly attributes?: Attributes;
}

/** One incoming request's place in a trace. */
export interface RequestTrace {
  /** With tracing off, the caller's, if it sent one. */
  readonly traceId?: string;
  /** With tracing on, the headers that name this request's span as the parent. */
  ownHeaders?(): Record<string, string>;
  /** As they arrived. With tracing off, the trace headers among them are passed on. */
  readonly headers: IncomingHttpHeaders;
  /** Present with tracing on. */
  readonly attempts?: AttemptTracer;
  end(result: RequestResult): void;
}

/** With tracing off, a request's place is its caller's. */
export function callersTrace(headers: IncomingHttpHeaders): RequestTrace {
  return { traceId: readTrace(headers).parent?.traceId, headers, end: () => undefined };
}

/** Starts the request's server span, or with tracing off only notes the caller's trace. */
export function traceRequest(tracing: Tracing | undefined, request: IncomingMessage): RequestTrace {
  const { headers, method = 'GET' } = request;
  if (tracing === undefined) return callersTrace(headers);

  const span = tracing.startServerSpan(
    spanName(method),
    serverAttributes(request, method),
    readTrace(headers),
  );
  return {
    traceId: span.spanContext().traceId,
    ownHeaders: () => tracing.headersFor(span),
    headers,
    attempts: {
      start: (name, attributes) => tracing.startClientSpan(name, attributes, span),
      headersFor: tracing.headersFor,
    },
    end({ status, error, route, attributes }) {
      span.updateName(spanName(method, route)).setAttributes({ 'http.route': route, ...attributes });
      // A 4xx is the caller's failure, even when the server said so by throwing.
      const refused = status !== undefined && status >= 400 && status < 500;
      endSpan(span, refused ? { status } : { status, error }, 500);
    },
  };
}

function serverAttributes(
  { url = '/', socket, headers, httpVersion }: IncomingMessage,
  method: string,
): Attributes {
  return {
    ...methodAttributes(method),
    'url.path': withoutQuery(url),
    'url.scheme': 'encrypted' in socket ? 'https' : 'http',
    'network.protocol.version': httpVersion,
    'network.peer.address': socket.remoteAddress,
    'user_agent.original': headers['user-agent'],
  };
}
