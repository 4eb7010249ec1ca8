import { z } from 'zod';
import { type Check, SHORTEST_CHECK_INTERVAL_MS } from '../../check.js';
import { duration, flag, integer } from './values.js';

const LONGEST_INTERVAL_MS = 3_600_000;
/** A probe holds one of a bounded number of places for this long at most. */
const LONGEST_TIMEOUT_MS = 30_000;
const PATH = 'expected a path such as /ready: a probe goes only to the instance’s own host and port';

export const checkPath = z
  .string({ error: PATH })
  .max(1024, 'expected at most 1024 characters')
  .regex(/^\/[!-~]*$/, PATH)
  .meta({ expected: 'a path' });

export const checkInterval = duration.refine(
  (ms) => ms >= SHORTEST_CHECK_INTERVAL_MS && ms <= LONGEST_INTERVAL_MS,
  'expected from 100ms to 1h',
);

export const checkPatience = {
  timeout: duration
    .refine((ms) => ms <= LONGEST_TIMEOUT_MS, 'expected at most 30s')
    .prefault('2s')
    .describe('Time that one probe may take, up to 30 s.'),
  failures: integer(1, 100).prefault(2).describe('Failed probes in a row that make the instance DOWN.'),
};

export const checkSchema = z
  .strictObject({
    http: checkPath.optional().describe('Passes when a GET of this path answers 2xx.'),
    tcp: flag.optional().describe('Passes when the port accepts a connection.'),
    grpc: z
      .string({ error: 'expected a gRPC service name, or "" for the whole server' })
      .regex(/^[!-~]{0,256}$/, 'expected a gRPC service name, or "" for the whole server')
      .optional()
      .describe('Passes when gRPC\'s health service says SERVING for this name. `""` is the whole server.'),
    interval: checkInterval
      .optional()
      .describe('Time between probes, from 100 ms to an hour. By default, 5 s.'),
    ...checkPatience,
  })
  .refine(
    ({ http, tcp, grpc }) => [http !== undefined, tcp, grpc !== undefined].filter(Boolean).length === 1,
    'expected exactly one of http, tcp and grpc',
  );

export type CheckOptions = z.input<typeof checkSchema>;
export type CheckSettings = z.output<typeof checkSchema>;

export const DEFAULT_CHECK_INTERVAL_MS = 5_000;

export function toCheck(settings: CheckSettings, defaultIntervalMs = DEFAULT_CHECK_INTERVAL_MS): Check {
  const { http, grpc, interval = defaultIntervalMs, timeout, failures } = settings;
  const timing = { intervalMs: Math.max(interval, SHORTEST_CHECK_INTERVAL_MS), timeoutMs: timeout, failures };
  if (http !== undefined) return { http, ...timing };
  return grpc === undefined ? { tcp: true, ...timing } : { grpc, ...timing };
}
