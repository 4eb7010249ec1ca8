import type { IncomingHttpHeaders } from 'node:http';
import type { TraceFormat } from '../settings/schema/telemetry.js';

/** A span as other programs know it. Ids are lower-case hex: 32 digits for the trace, 16 for the span. */
interface SpanIds {
  readonly traceId: string;
  readonly spanId: string;
}

/** What a caller says of the whole trace, which every later span repeats. Each is true or absent. */
export interface TraceMarks {
  /** Trace Context's promise that the id is random, on which samplers further along rely. */
  readonly random?: true;
  /** B3's demand that the trace be kept, whatever a collector samples. */
  readonly debug?: true;
}

/** What a caller's headers say. B3 may send ids without a decision, or a decision without ids. */
export interface IncomingTrace extends TraceMarks {
  readonly parent?: SpanIds;
  readonly sampled?: boolean;
  readonly traceState?: string;
}

export interface OutgoingTrace extends SpanIds, TraceMarks {
  readonly parentSpanId?: string;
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
const SAMPLED = 1;
const RANDOM = 2;
/** What widens one of B3's 64-bit trace ids to 128 bits. */
const PADDING = '0'.repeat(16);

/** Reads W3C, else single-header B3, else multi-header B3. A malformed header counts as absent. */
export function readTrace(headers: IncomingHttpHeaders): IncomingTrace {
  const w3c = readW3c(headers);
  const b3 = readB3Single(single(headers.b3)) ?? readB3Multi(headers);
  if (w3c === undefined) return b3;
  // W3C has no debug flag, so a caller that sends both formats says it in B3 alone.
  return b3.debug && w3c.sampled && b3.parent?.traceId === w3c.parent?.traceId
    ? { ...w3c, debug: true }
    : w3c;
}

export function fromW3cFlags(flags: number): TraceMarks & { readonly sampled: boolean } {
  return { sampled: (flags & SAMPLED) !== 0, ...((flags & RANDOM) !== 0 && { random: true }) };
}

export function traceHeaders(trace: OutgoingTrace, formats: readonly TraceFormat[]): Record<string, string> {
  const { traceId, spanId, parentSpanId, traceState, sampled, random, debug } = trace;
  const decision = sampled ? '1' : '0';
  // A 64-bit id leaves as it came, or the next service would log another id than the last.
  const b3TraceId = traceId.startsWith(PADDING) ? traceId.slice(PADDING.length) : traceId;
  const headers: Record<string, string> = {};
  if (formats.includes('w3c')) {
    headers.traceparent = `00-${traceId}-${spanId}-0${(sampled ? SAMPLED : 0) | (random ? RANDOM : 0)}`;
    if (traceState) headers.tracestate = traceState;
  }
  if (formats.includes('b3')) headers.b3 = `${b3TraceId}-${spanId}-${debug ? 'd' : decision}`;
  if (formats.includes('b3-multi')) {
    headers['x-b3-traceid'] = b3TraceId;
    headers['x-b3-spanid'] = spanId;
    if (parentSpanId !== undefined) headers['x-b3-parentspanid'] = parentSpanId;
    // Debug implies the decision, and B3 says not to send both.
    if (debug) headers['x-b3-flags'] = '1';
    else headers['x-b3-sampled'] = decision;
  }
  return headers;
}

function readW3c(headers: IncomingHttpHeaders): IncomingTrace | undefined {
  const [, version, traceId, spanId, flags = '', more] = TRACEPARENT.exec(single(headers.traceparent)) ?? [];
  const parent = validIds(traceId, spanId);
  // Only a later version may add fields.
  if (parent === undefined || (version === '00' && more !== undefined)) return undefined;
  return {
    parent,
    ...fromW3cFlags(Number.parseInt(flags, 16)),
    traceState: single(headers.tracestate) || undefined,
  };
}

function readB3Single(header: string): IncomingTrace | undefined {
  if (B3_DECISIONS.has(header)) return b3Decision(header);
  const [, traceId, spanId, decision = ''] = B3_SINGLE.exec(header) ?? [];
  const parent = validIds(traceId, spanId);
  return parent && { parent, ...b3Decision(decision) };
}

function readB3Multi(headers: IncomingHttpHeaders): IncomingTrace {
  return {
    parent: validIds(single(headers['x-b3-traceid']), single(headers['x-b3-spanid'])),
    ...b3Decision(headers['x-b3-flags'] === '1' ? 'd' : single(headers['x-b3-sampled'])),
  };
}

function b3Decision(word: string): IncomingTrace {
  return { sampled: B3_DECISIONS.get(word), ...(word === 'd' && { debug: true }) };
}

function validIds(traceId = '', spanId = ''): SpanIds | undefined {
  const valid = /^(?!0+$)(?:[\da-f]{16}){1,2}$/.test(traceId) && /^(?!0+$)[\da-f]{16}$/.test(spanId);
  return valid ? { traceId: traceId.padStart(32, '0'), spanId } : undefined;
}

function single(value: string | string[] | undefined): string {
  return typeof value === 'string' ? value : '';
}
