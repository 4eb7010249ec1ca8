import type { FastifyInstance, FastifyPluginAsync } from 'fastify';
import fastifyPlugin from 'fastify-plugin';
import { z } from 'zod';
import { systemClock } from '../../core/clock.js';
import { createLogger, type Logger } from '../../core/log.js';
import { parseOptions } from '../../core/settings/options.js';
import { headerName } from '../../core/settings/schema/edge-values.js';
import { requestIdHeader, type TracingOptions, tracingSchema } from '../../core/settings/schema/telemetry.js';
import { list } from '../../core/settings/schema/values.js';
import { startTracing } from '../../core/telemetry/tracing.js';
import { type Client, createClient } from '../dispatcher/client.js';
import type { ClientOptions } from '../dispatcher/options.js';
import type { RegisterOptions } from '../registration/options.js';
import { Registrar, type Registration } from '../registration/registrar.js';
import { followLifecycle } from './lifecycle.js';
import { carryRequestContext } from './request-context.js';

declare module 'fastify' {
  interface FastifyInstance {
    /** Calls other services by name. */
    readonly waypost: Client;
    /** Undefined for an app with no `service`. */
    readonly waypostRegistration: Registration | undefined;
  }
}

export interface WaypostOptions
  extends Omit<RegisterOptions, 'service' | 'server'>,
    Pick<ClientOptions, 'services'> {
  /** The name to register under. Without one, the app only calls others. */
  service?: string | undefined;
  /** By default `x-request-id`. */
  requestIdHeader?: string | undefined;
  /** Incoming headers to log, and to pass on to the calls that a handler makes. */
  forwardHeaders?: readonly string[] | undefined;
  tracing?: TracingOptions | undefined;
}

const CALLER = 'waypost/fastify';

const contextSchema = z.object({
  requestIdHeader,
  forwardHeaders: list(headerName).prefault([]),
  tracing: tracingSchema.prefault({}),
});

/** An app made without `logger` has one with no level, which would swallow a refused registration. */
function defaultLogger({ log }: FastifyInstance): Logger {
  return 'level' in log ? log : createLogger('waypost', 'warn');
}

async function install(app: FastifyInstance, options: WaypostOptions): Promise<void> {
  const context = parseOptions(CALLER, contextSchema, options);
  const { requestIdHeader: _header, forwardHeaders: _headers, tracing: _tracing, ...rest } = options;
  const { service, services, logger = defaultLogger(app), clock = systemClock, ...instance } = rest;
  const { registry, zone, random } = instance;

  const registrar =
    service === undefined
      ? undefined
      : new Registrar(CALLER, { ...instance, service, server: app.server, logger, clock });
  // With no `service`, the client gets the instance's options too, and so refuses any that would be ignored.
  const clientOptions = registrar ? { registry, service, random } : instance;
  const client = createClient({ ...clientOptions, zone: zone?.toString(), services, logger, clock });
  const tracing = await startTracing(context.tracing, service?.toLowerCase() ?? 'unknown_service', logger);
  app.addHook('onClose', async () => {
    await client.close();
    await tracing?.close();
  });

  app.decorate('waypost', client);
  app.decorate('waypostRegistration', registrar);
  carryRequestContext(app, { ...context, tracing, clock });
  if (registrar) followLifecycle(app, registrar, logger);
}

/**
 * Registers the app once it listens, gives it `app.waypost` to call others with, and drains it on close.
 *
 * @example
 * await app.register(waypost, { registry: 'http://127.0.0.1:8761', service: 'orders' });
 */
export const waypost: FastifyPluginAsync<WaypostOptions> = fastifyPlugin(install, {
  name: 'waypost',
  fastify: '5.x',
});
