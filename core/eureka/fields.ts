import { WaypostError } from '../errors.js';
import { isStatus, type Status } from '../instance.js';
import { isRecord } from '../text.js';

// Lenient readers of single values. Clients quote numbers or not, and send null or "" for "unset".

/** A document that cannot be used. The message names the field, and is fit to send back. */
export class EurekaFormatError extends WaypostError {
  static override readonly name: string = 'EurekaFormatError';

  constructor(message: string, options?: ErrorOptions) {
    super('WAYPOST_EUREKA_FORMAT', message, options);
  }
}

export function invalid(field: string, expected: string): EurekaFormatError {
  return new EurekaFormatError(`Invalid ${field}, expecting ${expected}`);
}

export function readText(value: unknown, field: string): string | undefined {
  if (value === undefined || value === null) return undefined;
  if (typeof value === 'object') throw invalid(field, 'text');
  return String(value);
}

function readWord(value: unknown, field: string): string | undefined {
  return readText(value, field)?.trim() || undefined;
}

/** Java's `int`. One value beyond it would make every listing unreadable to Java clients. */
export const INT_RANGE = [-(2 ** 31), 2 ** 31 - 1] as const;

export function readInteger(
  value: unknown,
  field: string,
  [min, max]: readonly [number, number],
): number | undefined {
  const word = readWord(value, field);
  if (word === undefined) return undefined;
  const number = /^-?\d+$/.test(word) ? Number(word) : Number.NaN;
  if (number >= min && number <= max) return number;
  throw invalid(field, `a whole number from ${min} to ${max}`);
}

const TIMESTAMP_RANGE = [-Number.MAX_SAFE_INTEGER, Number.MAX_SAFE_INTEGER] as const;

export function readTimestamp(value: unknown, field: string): number | undefined {
  return readInteger(value, field, TIMESTAMP_RANGE);
}

export function readFlag(value: unknown, field: string): boolean | undefined {
  const word = readWord(value, field);
  return word === undefined ? undefined : word.toLowerCase() === 'true';
}

export function readStatus(value: unknown, field: string): Status | undefined {
  const word = readWord(value, field)?.toUpperCase();
  if (word === undefined) return undefined;
  return isStatus(word) ? word : 'UNKNOWN';
}

/** Eureka writes "no override" as UNKNOWN. */
export function readOverride(value: unknown, field: string): Status | null {
  const status = readStatus(value, field);
  return status === undefined || status === 'UNKNOWN' ? null : status;
}

/** An empty XML element arrives as blank text. */
export function readObject(value: unknown, field: string): Record<string, unknown> {
  if (isRecord(value)) return value;
  if (value === undefined || value === null || (typeof value === 'string' && value.trim() === '')) return {};
  throw invalid(field, 'an object');
}

/** Older servers write a list of one as the item alone. */
export function readList(value: unknown): readonly unknown[] {
  if (Array.isArray(value)) return value;
  return value === undefined || value === null ? [] : [value];
}

export function readMap(value: unknown, field: string): Record<string, string> {
  const entries: [string, string][] = [];
  for (const [key, item] of Object.entries(readObject(value, field))) {
    const text = key === '@class' ? undefined : readText(item, `${field}.${key.slice(0, 64)}`);
    if (text !== undefined) entries.push([key, text]);
  }
  return Object.fromEntries(entries);
}
