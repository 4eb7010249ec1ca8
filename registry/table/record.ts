import { z } from 'zod';
import type { EurekaDetails } from '../../core/eureka-details.js';
import { type Instance, STATUSES } from '../../core/instance.js';
import { isInstanceDocument } from '../../core/protocol.js';
import { isRecord } from '../../core/text.js';
import type { Lease } from './lease.js';

const isEurekaDetails = (value: unknown): value is EurekaDetails =>
  isRecord(value) && typeof value.ipAddr === 'string';
const isInstance = (value: unknown): value is Instance =>
  isInstanceDocument(value) && (!('eureka' in value) || isEurekaDetails(value.eureka));

export const overrideSchema = z.enum(STATUSES).nullable();

/**
 * A lease as version 1 of the disk and Redis formats keeps it. Later releases must still read this, and
 * nodes of two releases share a Redis during an upgrade: add only optional fields, or raise both versions.
 */
export const recordSchema = z.object({
  instance: z.custom<Instance>(isInstance),
  ownStatus: z.enum(STATUSES),
  override: overrideSchema,
  durationMs: z.number(),
  renewalIntervalMs: z.number(),
  registeredAt: z.number(),
  upAt: z.number(),
  updatedAt: z.number(),
  dirtyAt: z.number(),
  version: z.string().nullable().optional(),
  keepMs: z.number().optional(),
  since: z.number().optional(),
  ownReason: z.string().optional(),
  overriddenBy: z.string().optional(),
});
export type StoredRecord = z.output<typeof recordSchema>;

export function toRecord(lease: Lease): StoredRecord {
  const { instance, ownStatus, override, durationMs, renewalIntervalMs } = lease;
  const { registeredAt, upAt, updatedAt, dirtyAt, version, keepMs, since, ownReason, overriddenBy } = lease;
  return {
    instance,
    ownStatus,
    override,
    durationMs,
    renewalIntervalMs,
    registeredAt,
    upAt,
    updatedAt,
    dirtyAt,
    version,
    keepMs,
    since,
    ownReason,
    overriddenBy,
  };
}

/** Undefined unless the text is JSON of that shape. */
export function readStored<Value>(schema: z.ZodType<Value>, json: string): Value | undefined {
  try {
    return schema.parse(JSON.parse(json));
  } catch {
    return undefined;
  }
}
