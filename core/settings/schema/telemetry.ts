import { z } from 'zod';
import { headerName } from './edge-values.js';
import { decimal, flag, httpUrl, list, secret, text } from './values.js';

const TRACE_FORMATS = ['w3c', 'b3', 'b3-multi'] as const;
export type TraceFormat = (typeof TRACE_FORMATS)[number];

export const tracingSchema = z
  .strictObject({
    zipkin: httpUrl
      .optional()
      .describe(
        'Turns tracing on and sends spans to this Zipkin server. A URL with no path gets `/api/v2/spans`.',
      ),
    otlp: httpUrl
      .optional()
      .describe(
        'Turns tracing on and sends spans to this OTLP/HTTP collector. A URL with no path gets `/v1/traces`.',
      ),
    headers: z
      .record(headerName, secret)
      .prefault({})
      .describe('Headers sent to the collector with each batch of spans, such as an API key.'),
    sampleRate: decimal(0, 1)
      .prefault(1)
      .describe(
        'The share of new traces that is recorded, from 0 to 1. A decision sent by the caller is kept.',
      ),
    propagate: list(z.enum(TRACE_FORMATS))
      .prefault(['w3c', 'b3-multi'])
      .describe(
        'The trace headers written on outgoing calls: `w3c`, `b3` (one header), `b3-multi`. All are read.',
      ),
    serviceName: text
      .optional()
      .describe(
        'The name on this program’s spans. By default the name it registers under, else `waypost-gateway`.',
      ),
  })
  .describe(
    'Tracing. It is off until a collector is named; incoming trace headers then pass through unchanged.',
  );

export type TracingSettings = z.output<typeof tracingSchema>;
export type TracingOptions = z.input<typeof tracingSchema>;

export const requestIdHeader = headerName
  .prefault('x-request-id')
  .describe(
    'The header that carries a request’s id: accepted from the caller or made, sent upstream and returned.',
  );

/** The keys that the `gateway` section takes in. */
export const telemetryGatewayShape = {
  accessLog: flag
    .prefault(false)
    .describe(
      'Logs one line per request, at level `info`: route, instance, attempts, timings, ids and any failure.',
    ),
  requestIdHeader,
};
