import type { Logger } from '../log.js';
import type { TracingSettings } from '../settings/schema/telemetry.js';
import type { Tracing } from './spans.js';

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
