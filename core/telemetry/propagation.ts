import type { IncomingHttpHeaders } from 'node:http';
import type { TraceFormat } from '../settings/schema/telemetry.js';

/** A span as other programs know it. Ids are lower-case hex: 32 digits for the trace, 16 for the span. */
interface SpanIds {
  readonly traceId: string;
  readonly spanId: string;
}

/** What a caller's headers say. B3 may send ids without a decision, or a decision without ids. */
export interface IncomingTrace {
  readonly parent?: SpanIds;
  readonly sampled?: boolean;
  readonly traceState?: string;
}

export interface OutgoingTrace extends SpanIds {
  readonly sampled: boolean;
  readonly traceState?: string;
}

export const TRACE_HEADERS: readonly string[] = [
  'traceparent',
  'tracestate',
  'b3',
  'x-b3-traceid',
  'x-b3-spanid',
  'x-b3-parentspanid',
  'x-b3-sampled',
  'x-b3-flags',
];

const TRACEPARENT = /^(?!ff)([\da-f]{2})-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})(-.*)?$/;
const B3_SINGLE = /^([\da-f]+)-([\da-f]+)(?:-([01d]))?(?:-[\da-f]{16})?$/;
const B3_DECISIONS = new Map([
  ...['1', 'd', 'true'].map((word) => [word, true] as const),
  ...['0', 'false'].map((word) => [word, false] as const),
]);
/** What widens one of B3's 64-bit trace ids to 128 bits. */
const PADDING = '0'.repeat(16);

/** Reads W3C, else single-header B3, else multi-header B3. A malformed header counts as absent. */
export function readTrace(headers: IncomingHttpHeaders): IncomingTrace {
  return readW3c(headers) ?? readB3Single(single(headers.b3)) ?? readB3Multi(headers);
}

export function traceHeaders(trace: OutgoingTrace, formats: readonly TraceFormat[]): Record<string, string> {
  const { traceId, spanId, traceState } = trace;
  const decision = trace.sampled ? '1' : '0';
  // A 64-bit id leaves as it came, or the next service would log another id than the last.
  const b3TraceId = traceId.startsWith(PADDING) ? traceId.slice(PADDING.length) : traceId;
  const headers: Record<string, string> = {};
  if (formats.includes('w3c')) {
    headers.traceparent = `00-${traceId}-${spanId}-0${decision}`;
    if (traceState) headers.tracestate = traceState;
  }
  if (formats.includes('b3')) headers.b3 = `${b3TraceId}-${spanId}-${decision}`;
  if (formats.includes('b3-multi')) {
    headers['x-b3-traceid'] = b3TraceId;
    headers['x-b3-spanid'] = spanId;
    headers['x-b3-sampled'] = decision;
  }
  return headers;
}

function readW3c(headers: IncomingHttpHeaders): IncomingTrace | undefined {
  const [, version, traceId, spanId, flags = '', more] = TRACEPARENT.exec(single(headers.traceparent)) ?? [];
  const parent = validIds(traceId, spanId);
  // Only a later version may add fields.
  if (parent === undefined || (version === '00' && more !== undefined)) return undefined;
  const sampled = (Number.parseInt(flags, 16) & 1) === 1;
  return { parent, sampled, traceState: single(headers.tracestate) || undefined };
}

function readB3Single(header: string): IncomingTrace | undefined {
  if (B3_DECISIONS.has(header)) return { sampled: B3_DECISIONS.get(header) };
  const [, traceId, spanId, decision = ''] = B3_SINGLE.exec(header) ?? [];
  const parent = validIds(traceId, spanId);
  return parent && { parent, sampled: B3_DECISIONS.get(decision) };
}

function readB3Multi(headers: IncomingHttpHeaders): IncomingTrace {
  const debug = headers['x-b3-flags'] === '1';
  return {
    parent: validIds(single(headers['x-b3-traceid']), single(headers['x-b3-spanid'])),
    sampled: debug || B3_DECISIONS.get(single(headers['x-b3-sampled'])),
  };
}

function validIds(traceId = '', spanId = ''): SpanIds | undefined {
  const valid = /^(?!0+$)(?:[\da-f]{16}){1,2}$/.test(traceId) && /^(?!0+$)[\da-f]{16}$/.test(spanId);
  return valid ? { traceId: traceId.padStart(32, '0'), spanId } : undefined;
}

function single(value: string | string[] | undefined): string {
  return typeof value === 'string' ? value : '';
}
