import { z } from 'zod';
import { decimal, duration, durationOrZero, flag, integer, text } from './values.js';

const name = text.refine((value) => value !== '', 'expected a name');

/** What a process says about itself when it registers. */
export const instanceShape = {
  service: name
    .optional()
    .describe('The name to register under, in any case. A gateway registers itself only when this is set.'),
  id: name
    .optional()
    .describe('Tells this instance from the others of its service. By default, `host:port`.'),
  host: name
    .optional()
    .describe(
      'The name or address that callers use. By default, the address the server is bound to if that is ' +
        'a specific one, else the local address of the connection to the registry.',
    ),
  port: integer(1, 65_535).optional().describe('The port that callers use. By default, the bound port.'),
  secure: flag.optional().describe('Whether callers use HTTPS. By default, whether the server speaks TLS.'),
  zone: name.optional().describe('Where this process runs. Its calls prefer instances in the same zone.'),
  weight: decimal(0, 10_000).prefault(1).describe("This instance's share of calls, relative to the others."),
  metadata: z
    .record(z.string(), text)
    .prefault({})
    .describe('Labels that callers can select by, such as `version`.'),
  lease: duration.prefault('15s').describe('How long the registry keeps this instance without a heartbeat.'),
  renewInterval: duration
    .optional()
    .describe('The longest time between heartbeats; shorter than `lease`. By default, a third of it.'),
  drainDelay: durationOrZero
    .prefault(0)
    .describe(
      'Extra time to keep serving after leaving rotation, for callers that poll, as Eureka clients do.',
    ),
};

export const instanceSchema = z.strictObject(instanceShape);
export type InstanceOptions = z.input<typeof instanceSchema>;
