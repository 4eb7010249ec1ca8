import { type Clock, pause, type Random, systemClock } from '../core/clock.js';
import type { Logger } from '../core/log.js';
import { connectionSettings } from '../core/settings/schema/discovery.js';
import type { Settings } from '../core/settings/schema/index.js';
import { requireTokenBeyondLoopback } from './admin/access.js';
import { startAdmin } from './admin/server.js';
import { checkedFilter } from './filters/check.js';
import type { Filter } from './filters/filter.js';
import type { LocalRoutes } from './proxy/local.js';
import { LiveSettings, type SettingsLoader } from './reload/live-settings.js';
import type { RouteSource } from './reload/route-source.js';
import type { RuleFor } from './rules.js';
import { type Serving, startServing } from './serving.js';

export interface Gateway {
  readonly url: string;
  readonly port: number;
  /** Undefined when the admin listener is turned off. */
  readonly adminUrl: string | undefined;
  /**
   * Reads the settings, the filters folder and the route source again, and gives the names of the settings
   * that changed. If the new settings cannot be used it rejects, and the old ones stay.
   */
  reload(): Promise<string[]>;
  /** Turns unready, leaves the registry, lets running requests finish, and stops. */
  close(): Promise<void>;
}

/** What only code can give a gateway. */
export interface GatewayCode {
  readonly logger: Logger;
  readonly filters?: readonly Filter[] | undefined;
  readonly routeSource?: RouteSource | undefined;
  readonly ruleFor?: RuleFor | undefined;
  /** Adds the handlers that `forward` routes lead to. */
  readonly local?: LocalRoutes | undefined;
  readonly clock?: Clock | undefined;
  readonly random?: Random | undefined;
}

interface Part {
  close(): Promise<void>;
}

/** Starts a gateway on the settings that `load` gives, now and on each reload. */
export async function launchGateway(load: SettingsLoader, code: GatewayCode): Promise<Gateway> {
  const { logger, routeSource, ruleFor, local, clock = systemClock, random = Math.random } = code;
  const filters = code.filters?.map((filter, at) => checkedFilter(`filters[${at}]`, filter));
  const live = await LiveSettings.open({ load, routeSource, logger, clock });
  const { settings } = live;
  let serving: Serving | undefined;
  let admin: (Part & { url: string }) | undefined;
  let registration: Part | undefined;
  let closed: Promise<void> | undefined;

  const stop = async (delayMs: number): Promise<void> => {
    await live.close().catch((err: unknown) => logger.error({ err }, 'The route source did not close.'));
    await Promise.all([registration?.close(), delayMs > 0 && pause(clock, delayMs)]);
    await serving?.close();
    await admin?.close();
  };

  try {
    const start =
      settings.gateway.workers > 1 ? (await import('./workers/index.js')).startWorkers : startServing;
    const started = await start(settings, { logger, clock, random, filters, ruleFor, local });
    serving = started;
    live.follow(async (next) => {
      // The listener stays where it is until a restart, so that is the address that needs the token.
      requireTokenBeyondLoopback({ ...settings.gateway.admin, token: next.gateway.admin.token });
      await started.apply(next);
    });
    const isStopping = (): boolean => closed !== undefined;
    if (settings.gateway.admin.enabled)
      admin = await startAdmin({ live, serving, isStopping, clock, logger });
    registration = await registerSelf(settings, serving.port, { logger, clock, random });
  } catch (error) {
    await stop(0);
    throw error;
  }

  return {
    url: serving.url,
    port: serving.port,
    adminUrl: admin?.url,
    reload: () => live.reload(),
    close() {
      closed ??= stop(live.settings.gateway.shutdown.delay);
      return closed;
    },
  };
}

async function registerSelf(
  { instance, gateway, registry }: Settings,
  port: number,
  parts: Pick<GatewayCode, 'logger' | 'clock' | 'random'>,
): Promise<Part | undefined> {
  if (instance.service === undefined) return undefined;
  const { register } = await import('../client/registration/register.js');
  const isWildcard = gateway.host === '0.0.0.0' || gateway.host === '::';
  return register({
    ...instance,
    ...parts,
    service: instance.service,
    host: instance.host ?? (isWildcard ? undefined : gateway.host),
    port: instance.port ?? port,
    secure: instance.secure ?? gateway.tls !== undefined,
    registry: connectionSettings(registry),
  });
}
