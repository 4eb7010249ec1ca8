import { isDeepStrictEqual } from 'node:util';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { isRecord } from '../../core/text.js';
import type { Issue } from './errors.js';

/** A body of a million wrong items must not make an answer of a million issues. */
const MAX_ISSUES = 20;

export type Checked =
  { readonly value: unknown; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

const keysOf = ({ path = [] }: StandardSchemaV1.Issue): string[] =>
  Array.from(path, (step) => String(typeof step === 'object' ? step.key : step));

/** `part` names the value in the paths of issues. */
export async function check(part: string, schema: StandardSchemaV1, value: unknown): Promise<Checked> {
  const result = await schema['~standard'].validate(value);
  if (!result.issues) return result;
  const issues = result.issues.slice(0, MAX_ISSUES);
  return {
    issues: issues.map((issue) => ({ path: [part, ...keysOf(issue)].join('.'), message: issue.message })),
  };
}

function scalar(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(scalar);
  if (value === 'true' || value === 'false') return value === 'true';
  return typeof value === 'string' && String(Number(value)) === value ? Number(value) : value;
}

const listed = (value: unknown): unknown[] => [value].flat();

/** `scalar` comes again last, as it gives the most telling issue for a value that fits no way. */
const READINGS = [scalar, listed, (value: unknown) => scalar(listed(value)), scalar];

/**
 * Checks parameters or a query. A URL spells 1, "1" and [1] alike, and a Standard Schema does not tell
 * its types, so a field that fails as text is tried as a number or boolean, then as a list.
 */
export async function checkText(part: string, schema: StandardSchemaV1, fields: unknown): Promise<Checked> {
  const texts = isRecord(fields) ? Object.entries(fields) : [];
  const values = new Map(texts);
  for (const read of READINGS) {
    const result = await schema['~standard'].validate(Object.fromEntries(values));
    if (!result.issues) return result;
    const failing = new Set(result.issues.map((issue) => keysOf(issue)[0]));
    for (const [key, text] of texts) if (failing.has(key)) values.set(key, read(text));
  }
  return check(part, schema, Object.fromEntries(values));
}

/**
 * Checks a value that is about to be sent, and gives what to send: the value itself, since the receiver
 * runs the schema's transforms, less the fields that the schema discards, since those may be private.
 */
export async function checkOutgoing(
  part: string,
  schema: StandardSchemaV1,
  value: unknown,
): Promise<Checked> {
  const whole = await check(part, schema, value);
  if (whole.issues) return whole;
  const trimmed = trim(value, whole.value);
  if (isDeepStrictEqual(trimmed, value)) return { value };
  // A field can also be missing from the output because a transform renamed it.
  const again = await check(part, schema, trimmed);
  return { value: !again.issues && isDeepStrictEqual(again.value, whole.value) ? trimmed : value };
}

function trim(input: unknown, output: unknown): unknown {
  if (input === output) return input;
  if (Array.isArray(input) && Array.isArray(output))
    return input.map((item, index) => trim(item, output[index]));
  if (!isRecord(input) || !isRecord(output) || Object.getPrototypeOf(output) !== Object.prototype)
    return input;
  const kept = Object.keys(output).filter((key) => key in input);
  return Object.fromEntries(kept.map((key) => [key, trim(input[key], output[key])]));
}
