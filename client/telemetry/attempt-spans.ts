import type { Attributes, Span } from '@opentelemetry/api';
import { endSpan, methodAttributes, spanName } from '../../core/telemetry/spans.js';
import { hostPort, withoutQuery } from '../../core/text.js';
import { headerIndex } from '../transport/headers.js';
import type { AttemptInfo, AttemptObserver } from '../transport/request.js';
import type { AttemptTracer } from './request-trace.js';

/** What a call's spans say of it. It is read as each attempt starts. */
export interface TracedCall {
  readonly method: string;
  readonly path: string;
}

/** Gives each attempt a client span, and the headers that make the instance's span a child of it. */
export class AttemptSpans implements AttemptObserver {
  readonly #tracer: AttemptTracer;
  readonly #call: TracedCall;
  readonly #open = new Map<AttemptInfo, Span>();

  constructor(tracer: AttemptTracer, call: TracedCall) {
    this.#tracer = tracer;
    this.#call = call;
  }

  onAttemptStart(attempt: AttemptInfo, headers: string[]): void {
    const name = spanName(this.#call.method, attempt.instance.service);
    const span = this.#tracer.start(name, clientAttributes(this.#call, attempt));
    this.#open.set(attempt, span);
    for (const [header, value] of Object.entries(this.#tracer.headersFor(span))) {
      const at = headerIndex(headers, header);
      if (at === -1) headers.push(header, value);
      else headers[at + 1] = value;
    }
  }

  onAttemptEnd(attempt: AttemptInfo, _durationMs: number, status: number, error: Error | undefined): void {
    const span = this.#open.get(attempt);
    this.#open.delete(attempt);
    if (span !== undefined) endSpan(span, { status, error }, 400);
  }
}

function clientAttributes({ method, path }: TracedCall, { instance, number }: AttemptInfo): Attributes {
  const { service, id, host, port, secure } = instance;
  return {
    ...methodAttributes(method),
    'url.full': `${secure ? 'https' : 'http'}://${hostPort(host, port)}${withoutQuery(path)}`,
    'server.address': host,
    'server.port': port,
    'http.request.resend_count': number > 1 ? number - 1 : undefined,
    'peer.service': service,
    'waypost.instance': id,
  };
}
