import { createContextKey, ROOT_CONTEXT, type Span, SpanKind, trace } from '@opentelemetry/api';
import { ExportResultCode, TraceState } from '@opentelemetry/core';
import { resourceFromAttributes } from '@opentelemetry/resources';
import {
  BasicTracerProvider,
  BatchSpanProcessor,
  ParentBasedSampler,
  type Sampler,
  SamplingDecision,
  type SpanExporter,
  TraceIdRatioBasedSampler,
} from '@opentelemetry/sdk-trace-base';
import { messageOf } from '../errors.js';
import type { Logger } from '../log.js';
import type { TracingSettings } from '../settings/schema/telemetry.js';
import { withoutCredentials } from '../text.js';
import { type OutgoingTrace, traceHeaders } from './propagation.js';
import { outgoingTrace, type Tracing } from './spans.js';
import { ZipkinExporter } from './zipkin-exporter.js';

/** Also the longest that a silent collector can delay a shutdown. */
const EXPORT_TIMEOUT_MS = 3000;
/** Spans beyond the queue are dropped, which is all that a slow or dead collector costs. */
const BATCHING = { maxQueueSize: 8192, maxExportBatchSize: 512, scheduledDelayMillis: 1000 };
const MAX_ATTRIBUTE_LENGTH = 2048;

const CALLER_DECISION = createContextKey('waypost: whether the caller samples this trace');

export async function startSdk(
  settings: TracingSettings,
  serviceName: string,
  logger: Logger,
): Promise<Tracing> {
  const exporters = await exportersOf(settings, logger);
  const provider = new BasicTracerProvider({
    resource: resourceFromAttributes({ 'service.name': serviceName }),
    sampler: samplerOf(settings.sampleRate),
    spanLimits: { attributeValueLengthLimit: MAX_ATTRIBUTE_LENGTH },
    spanProcessors: exporters.map((exporter) => new BatchSpanProcessor(exporter, BATCHING)),
  });
  const tracer = provider.getTracer('waypost');
  // What the SDK's spans do not keep, or keep only when they are recorded.
  const lineage = new WeakMap<Span, Pick<OutgoingTrace, 'parentSpanId' | 'random' | 'debug'>>();
  return {
    startServerSpan(name, attributes, { parent, sampled, traceState, random, debug }) {
      let context = ROOT_CONTEXT.setValue(CALLER_DECISION, sampled);
      if (parent !== undefined) {
        const state = traceState === undefined ? undefined : new TraceState(traceState);
        const traceFlags = sampled ? 1 : 0;
        context = trace.setSpanContext(context, { ...parent, traceFlags, traceState: state, isRemote: true });
      }
      const span = tracer.startSpan(name, { kind: SpanKind.SERVER, attributes }, context);
      lineage.set(span, { parentSpanId: parent?.spanId, random, debug });
      return span;
    },
    startClientSpan(name, attributes, parent) {
      const span = tracer.startSpan(
        name,
        { kind: SpanKind.CLIENT, attributes },
        trace.setSpan(ROOT_CONTEXT, parent),
      );
      lineage.set(span, { ...lineage.get(parent), parentSpanId: parent.spanContext().spanId });
      return span;
    },
    headersFor: (span) => traceHeaders({ ...outgoingTrace(span), ...lineage.get(span) }, settings.propagate),
    // A failed export has been logged already.
    close: () => provider.shutdown().catch(() => undefined),
  };
}

/** OpenTelemetry's flags cannot say "undecided", as B3 can, so the caller's decision travels beside them. */
function samplerOf(rate: number): Sampler {
  const byRate = new TraceIdRatioBasedSampler(rate);
  const byCaller: Sampler = {
    shouldSample(context, traceId) {
      const sampled = context.getValue(CALLER_DECISION);
      if (sampled === undefined) return byRate.shouldSample(context, traceId);
      return { decision: sampled ? SamplingDecision.RECORD_AND_SAMPLED : SamplingDecision.NOT_RECORD };
    },
  };
  return new ParentBasedSampler({ root: byCaller, remoteParentNotSampled: byCaller });
}

async function exportersOf(
  { zipkin, otlp, headers }: TracingSettings,
  logger: Logger,
): Promise<SpanExporter[]> {
  const exporters: SpanExporter[] = [];
  if (zipkin !== undefined) {
    const url = withDefaultPath(zipkin, '/api/v2/spans');
    exporters.push(loggingOutages(new ZipkinExporter(url, headers, EXPORT_TIMEOUT_MS), url, logger));
  }
  if (otlp !== undefined) {
    const { OTLPTraceExporter } = await import('@opentelemetry/exporter-trace-otlp-http');
    const url = withDefaultPath(otlp, '/v1/traces');
    const exporter = new OTLPTraceExporter({ url: url.href, headers, timeoutMillis: EXPORT_TIMEOUT_MS });
    exporters.push(loggingOutages(exporter, url, logger));
  }
  return exporters;
}

function withDefaultPath(address: string, path: string): URL {
  const url = new URL(address);
  if (url.pathname === '/') url.pathname = path;
  return url;
}

/** Logs once when exports start to fail, and once when they work again. */
function loggingOutages(exporter: SpanExporter, { origin: collector }: URL, logger: Logger): SpanExporter {
  let failing = false;
  return {
    shutdown: () => exporter.shutdown(),
    export(spans, done) {
      exporter.export(spans, (result) => {
        const failed = result.code === ExportResultCode.FAILED;
        if (failed && !failing) {
          const cause = withoutCredentials(messageOf(result.error));
          logger.warn({ collector, cause }, 'Spans are being dropped: the collector does not take them');
        }
        if (failing && !failed) logger.info({ collector }, 'The collector takes spans again');
        failing = failed;
        done(result);
      });
    },
  };
}
