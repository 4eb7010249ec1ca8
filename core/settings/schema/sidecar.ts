import { z } from 'zod';
import { pem } from './discovery.js';
import { duration, flag, httpUrl, port, text } from './values.js';

/** The neighbouring program's name, port and address are the `instance` keys. */
export const sidecarSchema = z.strictObject({
  host: text
    .prefault('127.0.0.1')
    .describe('The address to listen on. Whoever can reach it can call every service, so keep it private.'),
  port: port.prefault(5678).describe('The port on which the program calls other services.'),
  healthUrl: httpUrl
    .optional()
    .describe(
      "The program's health URL: 2xx is UP and anything else DOWN, unless a JSON `status` says DOWN, STARTING, OUT_OF_SERVICE or UNKNOWN. " +
        'Without one, the program is UP while its port accepts connections.',
    ),
  healthGrpc: text
    .optional()
    .describe(
      "Follows the program's gRPC health service on its own port, in place of `healthUrl`: the name to ask about, or `''` for the whole server.",
    ),
  healthInterval: duration.prefault('1s').describe("How often the program's health is checked."),
  healthTimeout: duration.prefault('2s').describe('How long a check may take before it counts as DOWN.'),
  healthCa: pem
    .optional()
    .describe("The authority that signed an HTTPS health URL's certificate: a PEM file, or PEM text."),
  verifyHostname: flag
    .prefault(true)
    .describe("Whether an HTTPS health URL's certificate must name its host. It must be trusted either way."),
});

export type SidecarSettings = z.output<typeof sidecarSchema>;
