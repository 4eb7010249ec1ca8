import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { SpanKind, SpanStatusCode } from '@opentelemetry/api';
import { type ExportResult, ExportResultCode, hrTimeToMicroseconds } from '@opentelemetry/core';
import type { ReadableSpan, SpanExporter } from '@opentelemetry/sdk-trace-base';
import { toError } from '../errors.js';

/**
 * Posts spans in Zipkin's JSON v2. OpenTelemetry's own exporter has no timeout, so a collector that
 * accepts and never answers would leak a socket per batch and hold up every shutdown.
 */
export class ZipkinExporter implements SpanExporter {
  readonly #url: URL;
  readonly #headers: Record<string, string>;
  readonly #timeoutMs: number;

  constructor(url: URL, headers: Record<string, string>, timeoutMs: number) {
    this.#url = url;
    this.#headers = { 'content-type': 'application/json', ...headers };
    this.#timeoutMs = timeoutMs;
  }

  export(spans: ReadableSpan[], done: (result: ExportResult) => void): void {
    this.#post(JSON.stringify(spans.map(toZipkin))).then(
      () => done({ code: ExportResultCode.SUCCESS }),
      (error) => done({ code: ExportResultCode.FAILED, error: toError(error) }),
    );
  }

  async shutdown(): Promise<void> {}

  #post(body: string): Promise<void> {
    const send = this.#url.protocol === 'https:' ? httpsRequest : httpRequest;
    const options = { method: 'POST', headers: this.#headers, signal: AbortSignal.timeout(this.#timeoutMs) };
    return new Promise((resolve, reject) => {
      const request = send(this.#url, options, (response) => {
        const { statusCode = 0 } = response.resume();
        if (statusCode < 300) resolve();
        else reject(new Error(`it answered ${statusCode}`));
      });
      request
        .on('error', (error) => reject(options.signal.aborted ? options.signal.reason : error))
        .end(body);
    });
  }
}

function toZipkin(span: ReadableSpan): object {
  const { traceId, spanId } = span.spanContext();
  const { attributes, status } = span;
  const tags = Object.fromEntries(Object.entries(attributes).map(([name, value]) => [name, String(value)]));
  if (status.code === SpanStatusCode.ERROR) tags.error = status.message ?? String(attributes['error.type']);
  const peer = attributes['peer.service'];
  return {
    traceId,
    id: spanId,
    parentId: span.parentSpanContext?.spanId,
    name: span.name,
    kind: SpanKind[span.kind],
    timestamp: Math.round(hrTimeToMicroseconds(span.startTime)),
    duration: Math.max(1, Math.round(hrTimeToMicroseconds(span.duration))),
    localEndpoint: { serviceName: span.resource.attributes['service.name'] },
    remoteEndpoint: peer === undefined ? undefined : { serviceName: peer },
    tags,
  };
}
