import { z } from 'zod';

// What the commands read of the registry's answers. Other fields are kept, for `--json`.

export const leaseDocument = z.looseObject({
  id: z.string(),
  host: z.string(),
  port: z.number(),
  secure: z.boolean(),
  status: z.string(),
  suspect: z.boolean(),
  zone: z.string().nullable(),
  weight: z.number(),
  metadata: z.record(z.string(), z.string()),
  ownStatus: z.string(),
  override: z.string().nullable(),
  // A registry of an earlier release has neither.
  since: z.number().optional(),
  reason: z.string().optional(),
  check: z.looseObject({ http: z.string().optional(), grpc: z.string().optional() }).optional(),
  declared: z.boolean().optional(),
  lease: z.looseObject({ durationMs: z.number(), renewedAt: z.number() }),
});

export const serviceDocument = z.looseObject({ name: z.string(), instances: z.array(leaseDocument) });
export const servicesDocument = z.object({ services: z.array(serviceDocument) });
export const drainDocument = z.object({ acknowledged: z.boolean() });

export const statusDocument = z.looseObject({
  ready: z.boolean(),
  waitingFor: z.array(z.string()),
  now: z.number(),
  services: z.number(),
  instances: z.number(),
  watchers: z.number(),
  selfPreservation: z.looseObject({ active: z.boolean(), reason: z.string().nullable() }),
  checks: z.looseObject({ doubt: z.string().nullable() }).optional(),
  store: z.looseObject({
    kind: z.string(),
    problem: z.string().nullable(),
    nodes: z.array(z.looseObject({ name: z.string(), silent: z.boolean() })),
  }),
});

const names = z.array(z.string());

export const problemsDocument = z.object({
  problems: z.array(
    z.looseObject({
      service: z.string(),
      message: z.string(),
      since: z.number(),
      instances: names,
      affected: names,
    }),
  ),
  emptied: z.array(z.looseObject({ name: z.string(), since: z.number(), reason: z.string() })),
});

export const callsDocument = z.object({
  calls: z.array(
    z.looseObject({
      caller: z.string(),
      service: z.string(),
      calls: z.number(),
      errors: z.number(),
      callsPerSecond: z.number(),
      meanMs: z.number(),
      breaker: z.string(),
      failingInstances: names,
    }),
  ),
});

export const eventsDocument = z.object({
  events: z.array(
    z.looseObject({
      id: z.string(),
      at: z.number(),
      service: z.string(),
      instance: z.string().nullable(),
      message: z.string(),
      by: z.string().nullable(),
    }),
  ),
  next: z.string().nullable(),
});

export type ListedProblems = z.output<typeof problemsDocument>;
export type ListedCalls = z.output<typeof callsDocument>['calls'];
export type ListedEvent = z.output<typeof eventsDocument>['events'][number];
export type ListedLease = z.output<typeof leaseDocument>;
export type ListedService = z.output<typeof serviceDocument>;
export type RegistryStatus = z.output<typeof statusDocument>;
