import type { OutgoingHttpHeaders } from 'node:http';
import { codeOf } from '../../../core/errors.js';

/** These belong to an HTTP/1.1 connection, and make an HTTP/2 message malformed (RFC 9113, 8.2.2). */
const FORBIDDEN: ReadonlySet<string> = new Set([
  'connection',
  'http2-settings',
  'keep-alive',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
]);
/** What HTTP/2 adds to the size of each field (RFC 9113, 6.5.2). */
const FIELD_OVERHEAD_BYTES = 32;
/** The shortest line that HTTP/1.1 would take for a field, beside its name and value. */
const LINE_OVERHEAD_BYTES = 4;

/** Turns `[name, value, ...]` into what node:http2 takes. A repeated header stays repeated. */
export function fieldsOf(headers: readonly string[]): OutgoingHttpHeaders {
  const fields: OutgoingHttpHeaders = {};
  for (let at = 0; at < headers.length; at += 2) {
    const name = headers[at]?.toLowerCase() ?? '';
    if (FORBIDDEN.has(name)) continue;
    const value = withoutPadding(headers[at + 1] ?? '');
    const earlier = Object.hasOwn(fields, name) ? fields[name] : undefined;
    if (earlier === undefined) fields[name] = value;
    else if (Array.isArray(earlier)) earlier.push(value);
    else fields[name] = [String(earlier), value];
  }
  return fields;
}

/** A receiver drops a field whose value starts or ends with a space or a tab. */
function withoutPadding(value: string): string {
  if (!(value.charCodeAt(0) <= 0x20 || value.charCodeAt(value.length - 1) <= 0x20)) return value;
  let [start, end] = [0, value.length];
  while (start < end && value.charCodeAt(start) <= 0x20) start++;
  while (start < end && value.charCodeAt(end - 1) <= 0x20) end--;
  return value.slice(start, end);
}

/** Node refuses to repeat some headers that HTTP/1.1 servers do repeat. Then lists are joined, which means the same. */
export function sendFields<Result>(
  fields: OutgoingHttpHeaders,
  send: (fields: OutgoingHttpHeaders) => Result,
): Result {
  try {
    return send(fields);
  } catch (error) {
    if (codeOf(error) !== 'ERR_HTTP2_HEADER_SINGLE_VALUE') throw error;
    for (const [name, values] of Object.entries(fields)) {
      if (Array.isArray(values) && !/^(set-)?cookie$|-bin$/.test(name))
        fields[name] = [...new Set(values)].join(', ');
    }
    return send(fields);
  }
}

/** The size of received fields as HTTP/1.1 would count it, so that one limit means the same for both. */
export function sizeOfFields(raw: readonly string[]): number {
  let bytes = (raw.length / 2) * LINE_OVERHEAD_BYTES;
  for (const text of raw) bytes += text.length;
  return bytes;
}

/** Node answers too many fields with a bare reset. Its own limits lie beyond ours, so that ours can say why. */
export function fieldLimits(headerBytes: number): { pairs: number; listBytes: number } {
  const pairs = Math.ceil(headerBytes / LINE_OVERHEAD_BYTES / 2);
  return { pairs, listBytes: 2 * headerBytes + pairs * FIELD_OVERHEAD_BYTES };
}
