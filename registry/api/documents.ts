import { z } from 'zod';
import {
  BREAKERS_WORST_FIRST,
  type CallsDocument,
  EVENT_LEVELS,
  type EventsDocument,
  type ProblemsDocument,
} from '../../core/insight.js';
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
    since: unixMs.describe('When its status, or the suspicion on it, last changed.'),
    reason: z.string().describe('Why it has that status.'),
    check: z
      .object({
        http: z.string().optional(),
        tcp: z.literal(true).optional(),
        grpc: z.string().optional(),
        intervalMs: z.number(),
        timeoutMs: z.number(),
        failures: z.number(),
      })
      .optional()
      .describe('How the registry probes it. A path is shown without its query.'),
    declared: z.literal(true).optional().describe('It comes from `registry.services`, and is never evicted.'),
    lease: z.object({
      durationMs: z.number(),
      renewalIntervalMs: z.number(),
      registeredAt: unixMs,
      renewedAt: unixMs,
    }),
  }) satisfies z.ZodType<LeaseDocument>;
  const names = z.array(z.string());
  const counts = { calls: z.number(), errors: z.number() };
  const Calls = z.object({
    caller: z.string(),
    service: z.string(),
    processes: z.number(),
    ...counts,
    callsPerSecond: z.number(),
    meanMs: z.number(),
    slowestMs: z.number(),
    breaker: z.enum(BREAKERS_WORST_FIRST),
    endedFailing: z.boolean(),
    failing: z.boolean(),
    failingInstances: names,
    instances: z.array(z.object({ id: z.string(), ...counts, ejected: z.boolean() })),
  }) satisfies z.ZodType<CallsDocument>;
  const Service = z.object({
    name: z.string(),
    instances: z.array(Instance),
    callers: z.array(Calls).optional().describe('Left out of the list of all services.'),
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
    checks: z.object({ probed: z.number(), waiting: z.number(), doubt: z.string().nullable() }).optional(),
  }) satisfies z.ZodType<StatusDocument>;
  return {
    Instance,
    Service,
    Status,
    Services: z.object({
      position: z.string(),
      services: z.array(Service),
    }) satisfies z.ZodType<ServicesDocument>,
    Calls,
    CallsList: z.object({ calls: z.array(Calls) }),
    Problems: z.object({
      problems: z.array(
        z.object({
          service: z.string(),
          level: z.enum(['down', 'failing', 'degraded']),
          message: z.string(),
          since: unixMs,
          instances: names,
          affected: names,
        }),
      ),
      emptied: z.array(z.object({ name: z.string(), since: unixMs, reason: z.string() })),
    }) satisfies z.ZodType<ProblemsDocument>,
    Events: z.object({
      events: z.array(
        z.object({
          id: z.string(),
          at: unixMs,
          service: z.string(),
          instance: z.string().nullable(),
          message: z.string(),
          level: z.enum(EVENT_LEVELS),
          by: z.string().nullable(),
        }),
      ),
      next: z.string().nullable(),
    }) satisfies z.ZodType<EventsDocument>,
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
