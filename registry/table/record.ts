import { z } from 'zod';
import { SHORTEST_CHECK_INTERVAL_MS } from '../../core/check.js';
import type { EurekaDetails } from '../../core/eureka-details.js';
import { type Instance, STATUSES } from '../../core/instance.js';
import { isInstanceDocument } from '../../core/protocol.js';
import { isRecord } from '../../core/text.js';
import { isDownByCheck, type Lease, type LeaseRecord } from './lease.js';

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

/**
 * Kept as `instance.probing`, since an older node that rewrites a record keeps all of `instance` and drops
 * any other field that it does not know. A part that cannot be read costs only itself.
 */
const probingSchema = z
  .object({
    check: z
      .object({
        http: z.string().optional(),
        tcp: z.literal(true).optional(),
        grpc: z.string().optional(),
        intervalMs: z.number().min(SHORTEST_CHECK_INTERVAL_MS),
        timeoutMs: z.number(),
        failures: z.number(),
      })
      .optional()
      .catch(undefined),
    checkFailure: z.string().optional(),
    declared: z.literal(true).optional(),
    /** The record's `ownStatus` is DOWN in place of UP, so that an older node lists it as DOWN too. */
    masked: z.literal(true).optional(),
    /** The true lease, where the record's own is UNPROBED_LEASE_MS. */
    durationMs: z.number().optional(),
  })
  .catch({});

/**
 * The lease that an older node sees on a checked instance. That node cannot probe, and the instance would not
 * register again, so it must outlast any time for which the newer nodes are away.
 */
const UNPROBED_LEASE_MS = 86_400_000;

export function fromRecord(record: StoredRecord): LeaseRecord {
  if (!('probing' in record.instance)) return record;
  const { probing, ...instance } = record.instance;
  const { masked, durationMs = record.durationMs, ...fields } = probingSchema.parse(probing);
  const ownStatus = masked && record.ownStatus === 'DOWN' ? 'UP' : record.ownStatus;
  return { ...record, ...fields, instance, ownStatus, durationMs };
}

function storedInstance(lease: Lease): Instance & { probing?: z.output<typeof probingSchema> } {
  const { instance, check, checkFailure, declared } = lease;
  if ((check ?? checkFailure ?? declared) === undefined) return instance;
  const masked = isDownByCheck(lease) || undefined;
  return {
    ...instance,
    probing: { check, checkFailure, declared, masked, durationMs: check && lease.durationMs },
  };
}

export function toRecord(lease: Lease): StoredRecord {
  const { ownStatus, override, durationMs, renewalIntervalMs } = lease;
  const { registeredAt, upAt, updatedAt, dirtyAt, version, keepMs, since, ownReason, overriddenBy } = lease;
  return {
    instance: storedInstance(lease),
    ownStatus: isDownByCheck(lease) ? 'DOWN' : ownStatus,
    override,
    durationMs: lease.check ? Math.max(durationMs, UNPROBED_LEASE_MS) : durationMs,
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
