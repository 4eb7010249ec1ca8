import type { FastifyInstance, FastifyPluginAsync } from 'fastify';
import fastifyPlugin from 'fastify-plugin';
import { z } from 'zod';
import { systemClock } from '../../core/clock.js';
import { createLogger, type Logger } from '../../core/log.js';
import { OptionVariables } from '../../core/settings/option-variables.js';
import { checkCommonOptions, parseOptions } from '../../core/settings/options.js';
import { type TracingOptions, tracingSchema } from '../../core/settings/schema/telemetry.js';
import { startTracing } from '../../core/telemetry/tracing.js';
import { type CarryOptions, carryShape } from '../context/served-request.js';
import { type Client, openClient } from '../dispatcher/client.js';
import type { ClientOptions } from '../dispatcher/options.js';
import { REGISTER_KEYS, type RegisterOptions } from '../registration/options.js';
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
    Pick<ClientOptions, 'services'>,
    CarryOptions {
  /** The name to register under. Without one, here or as `WAYPOST_INSTANCE_SERVICE`, the app only calls others. */
  service?: string | undefined;
  tracing?: TracingOptions | undefined;
}

const CALLER = 'waypost/fastify';

/** It names every option, so that a slip in any is answered with the right one. Their owners check the rest. */
const schema = z.strictObject({
  ...Object.fromEntries([...REGISTER_KEYS, 'services'].map((key) => [key, z.unknown().optional()])),
  ...carryShape,
  tracing: tracingSchema.prefault({}),
});

/** An app made without `logger` has one with no level, which would swallow a refused registration. */
function defaultLogger({ log }: FastifyInstance): Logger {
  return 'level' in log ? log : createLogger('waypost', 'warn');
}

async function install(app: FastifyInstance, options: WaypostOptions): Promise<void> {
  checkCommonOptions(CALLER, options);
  const { logger = defaultLogger(app), clock = systemClock } = options;
  const variables = new OptionVariables(logger);
  const context = parseOptions(CALLER, schema, { ...options, tracing: variables.tracing(options.tracing) });
  const {
    requestIdHeader: _header,
    forwardHeaders: _headers,
    tracing: _tracing,
    services,
    ...rest
  } = options;
  const { service = variables.service(), zone = variables.zone(), random } = rest;
  const registry = variables.registry(rest.registry);

  const registrar =
    service === undefined
      ? undefined
      : new Registrar(CALLER, { ...variables.instance(rest), registry, server: app.server, logger, clock });
  // With no `service`, the client gets the instance's options too, and so refuses any that would be ignored.
  const own = registrar ? { service, random } : rest;
  const client = openClient(CALLER, { ...own, registry, zone: zone?.toString(), services, logger, clock });
  const tracing = await startTracing(context.tracing, service?.toLowerCase() ?? 'unknown_service', logger);
  app.addHook('onClose', async () => {
    await client.close();
    await tracing?.close();
  });

  app.decorate('waypost', client);
  app.decorate('waypostRegistration', registrar);
  carryRequestContext(app, { ...context, clock }, tracing);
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
