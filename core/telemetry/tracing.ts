import type { Attributes, Span } from '@opentelemetry/api';
import type { Logger } from '../log.js';
import type { TracingSettings } from '../settings/schema/telemetry.js';
import type { IncomingTrace } from './propagation.js';

/** Makes and exports one program's spans. It registers nothing globally, so several can share a process. */
export interface Tracing {
  startServerSpan(name: string, attributes: Attributes, incoming: IncomingTrace): Span;
  startClientSpan(name: string, attributes: Attributes, parent: Span): Span;
  /** The headers that make the next service's span a child of this one. */
  headersFor(span: Span): Record<string, string>;
  /** Sends the spans that are waiting. It never rejects, and gives up on a silent collector. */
  close(): Promise<void>;
}

/** Undefined when no collector is named, and the SDK is then never loaded. */
export async function startTracing(
  settings: TracingSettings,
  serviceName: string,
  logger: Logger,
): Promise<Tracing | undefined> {
  if (settings.zipkin === undefined && settings.otlp === undefined) return undefined;
  const { startSdk } = await import('./tracing-sdk.js');
  return startSdk(settings, settings.serviceName ?? serviceName, logger);
}
