import { z } from 'zod';
import { STATUSES } from '../../core/instance.js';
import type {
  DrainDocument,
  ErrorDocument,
  LeaseDocument,
  ServiceDocument,
  ServicesDocument,
  StatusDocument,
} from '../../core/protocol.js';

export type DocumentName = keyof ReturnType<typeof describeDocuments>;

/** The answers of the native API, for its OpenAPI description. The compiler holds them to the wire types. */
export function describeDocuments() {
  const status = z.enum(STATUSES);
  const unixMs = z.number().describe('Unix time in milliseconds.');
  const Instance = z.object({
    id: z.string(),
    service: z.string(),
    host: z.string(),
    port: z.number(),
    secure: z.boolean(),
    status: status.describe('What callers go by: the override if one applies, else `ownStatus`.'),
    suspect: z.boolean().describe('It has probably crashed. Call it only if no other is left.'),
    zone: z.string().nullable(),
    weight: z.number(),
    metadata: z.record(z.string(), z.string()),
    vips: z
      .object({ plain: z.array(z.string()), secure: z.array(z.string()) })
      .optional()
      .describe('The VIP addresses that it registered through Eureka’s API, unless they are just `service`.'),
    ownStatus: status,
    override: status.nullable(),
    keepMs: z.number().optional().describe('For how long the override outlives this record.'),
    lease: z.object({
      durationMs: z.number(),
      renewalIntervalMs: z.number(),
      registeredAt: unixMs,
      renewedAt: unixMs,
    }),
  }) satisfies z.ZodType<LeaseDocument>;
  const Service = z.object({
    name: z.string(),
    instances: z.array(Instance),
  }) satisfies z.ZodType<ServiceDocument>;
  const Status = z.object({
    ready: z.boolean(),
    waitingFor: z.array(z.string()),
    position: z.string(),
    ageMs: z.number(),
    now: unixMs,
    services: z.number(),
    instances: z.number(),
    watchers: z.number(),
    selfPreservation: z.object({
      enabled: z.boolean(),
      active: z.boolean(),
      reason: z.string().nullable(),
      endsInMs: z.number().nullable(),
    }),
    store: z.object({
      kind: z.enum(['memory', 'disk', 'redis']),
      problem: z.string().nullable(),
      nodes: z.array(z.object({ name: z.string(), self: z.boolean(), silent: z.boolean() })),
    }),
  }) satisfies z.ZodType<StatusDocument>;
  return {
    Instance,
    Service,
    Status,
    Services: z.object({
      position: z.string(),
      services: z.array(Service),
    }) satisfies z.ZodType<ServicesDocument>,
    Drain: z.object({ acknowledged: z.boolean() }) satisfies z.ZodType<DrainDocument>,
    Health: z.object({ status: z.enum(['UP', 'DEGRADED', 'STARTING']), problems: z.array(z.string()) }),
    Error: z.object({
      status: z.number(),
      error: z.string(),
      message: z.string(),
    }) satisfies z.ZodType<ErrorDocument>,
    OpenApi: z.looseObject({ openapi: z.string() }),
  };
}
