import type { FastifyInstance } from 'fastify';
import { registerAs } from '../../client/registration/register.js';
import { SettingsError } from '../../core/errors.js';
import type { Instance } from '../../core/instance.js';
import { isLoopback } from '../../core/listener/listen.js';
import type { Logger } from '../../core/log.js';
import type { SettingsLoader } from '../../core/settings/load.js';
import { connectionSettings } from '../../core/settings/schema/discovery.js';
import type { Settings } from '../../core/settings/schema/index.js';
import { routesSchema } from '../../core/settings/schema/route.js';
import { hostPort } from '../../core/text.js';
import type { KnownServices } from '../proxy/local.js';
import { type Gateway, launchGateway } from '../server/gateway.js';
import { programHealth } from './program-health.js';
import { refuseWebPages } from './web-pages.js';

/** What Spring's sidecar answers by itself, so that a program written for that one keeps working. */
const OWN_ROUTES = routesSchema.parse({
  'sidecar-hosts': { path: '/hosts/**', forward: '/hosts' },
  'sidecar-ping': { path: '/ping', mock: { body: 'OK' } },
});

/** Registers a neighbouring program, and gives it a private gateway through which to call others. */
export async function startSidecar(
  { instance, sidecar, registry }: Settings,
  load: SettingsLoader,
  logger: Logger,
): Promise<Gateway> {
  const { service, port } = instance;
  if (service === undefined || port === undefined) {
    throw new SettingsError(
      "A sidecar needs its program's name and port: --service and --service-port, or instance.service and instance.port.",
    );
  }
  const health = programHealth(sidecar, { host: instance.host, port, secure: instance.secure === true });
  if (!isLoopback(sidecar.host)) {
    logger.warn(`The sidecar listens on ${sidecar.host}. Anyone who can reach it can call every service.`);
  }

  const loadProxy: SettingsLoader = async () => {
    const loaded = await load();
    return { ...loaded, settings: proxySettings(loaded.settings) };
  };
  const proxy = await launchGateway(loadProxy, {
    logger,
    local: addHostRoutes,
    filters: [refuseWebPages],
    speaksFor: service,
  });
  const { healthInterval, healthTimeout } = sidecar;
  const options = { ...instance, service, health, healthInterval, healthTimeout, logger };
  const registration = await registerAs({ ...options, registry: connectionSettings(registry) }).catch(
    async (error: unknown) => {
      await proxy.close();
      throw error;
    },
  );

  return {
    ...proxy,
    // In this order, since the program may call others while it finishes its last requests.
    close: () => registration.close().then(proxy.close),
  };
}

/** The `gateway` section's routes and filters, on the sidecar's own listener. */
function proxySettings(settings: Settings): Settings {
  const { gateway, instance, sidecar, tracing } = settings;
  return {
    ...settings,
    // It is the program that gets registered, and not its proxy.
    instance: { ...instance, service: undefined },
    tracing: { ...tracing, serviceName: tracing.serviceName ?? instance.service },
    gateway: {
      ...gateway,
      host: sidecar.host,
      port: sidecar.port,
      tls: undefined,
      workers: 1,
      admin: { ...gateway.admin, enabled: gateway.admin.enabled && gateway.admin.port !== undefined },
      // The program may pass on the deadline that it was given.
      trustedProxies: [...gateway.trustedProxies, 'loopback'],
      // Last, because a route's position is how its line in the file is found.
      routes: [...gateway.routes, ...OWN_ROUTES],
    },
  };
}

function addHostRoutes(app: FastifyInstance, known: KnownServices): void {
  app.get<{ Params: { service?: string }; Querystring: { appName?: string | string[] } }>(
    '/hosts/:service?',
    async ({ params, query }, reply) => {
      const service = params.service || query.appName;
      if (typeof service === 'string') return known.instances(service).map(describeHost);
      return reply.code(400).send({ message: 'Name one service: /hosts/<service>.' });
    },
  );
}

function describeHost({ id, service, host, port, secure, zone, metadata }: Instance): object {
  const uri = `${secure ? 'https' : 'http'}://${hostPort(host, port)}`;
  return { instanceId: id, serviceId: service, host, port, secure, uri, zone, metadata };
}
