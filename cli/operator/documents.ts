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
  store: z.looseObject({
    kind: z.string(),
    problem: z.string().nullable(),
    nodes: z.array(z.looseObject({ name: z.string(), silent: z.boolean() })),
  }),
});

export type ListedLease = z.output<typeof leaseDocument>;
export type ListedService = z.output<typeof serviceDocument>;
export type RegistryStatus = z.output<typeof statusDocument>;
