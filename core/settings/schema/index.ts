import { z } from 'zod';
import { LOG_LEVELS } from '../../log.js';
import { gatewaySchema } from './gateway.js';
import { instanceSchema } from './instance.js';
import { registrySchema } from './registry.js';
import { servicesSchema } from './services.js';
import { sidecarSchema } from './sidecar.js';
import { tracingSchema } from './telemetry.js';
import { list, text } from './values.js';

const logSchema = z.strictObject({
  level: z.enum(LOG_LEVELS).prefault('info').describe('The least severe level that is logged.'),
});

/** Everything a settings file can hold. Each command reads the sections that concern it. */
export const settingsSchema = z.strictObject({
  registry: registrySchema.prefault({}).describe('How to reach a registry, and how to run one.'),
  gateway: gatewaySchema.prefault({}).describe('The gateway, and the proxy inside a sidecar.'),
  services: servicesSchema
    .prefault({})
    .describe('How services are called, by name. Each inherits from the one named `default`, key by key.'),
  instance: instanceSchema
    .prefault({})
    .describe('What a gateway registers about itself, or a sidecar about its program.'),
  sidecar: sidecarSchema.prefault({}).describe('The sidecar’s own listener and health checks.'),
  tracing: tracingSchema.prefault({}),
  log: logSchema.prefault({}).describe('Logging.'),
  blockedBy: list(text)
    .prefault([])
    .describe(
      'Protections of a Spring file that have no equivalent yet, as `check --print` lists them. ' +
        'No server starts until the list is empty.',
    ),
});

export type Settings = z.output<typeof settingsSchema>;
export type SettingsOptions = z.input<typeof settingsSchema>;
