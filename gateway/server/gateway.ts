import { type Clock, pause, type Random, systemClock } from '../../core/clock.js';
import type { Listening } from '../../core/listener/listen.js';
import type { SettingsLoader } from '../../core/settings/load.js';
import { connectionSettings } from '../../core/settings/schema/discovery.js';
import type { Settings } from '../../core/settings/schema/index.js';
import { requireTokenBeyondLoopback } from '../explain/admin-address.js';
import { locateMissingFilters } from '../explain/review.js';
import { checkedFilter } from '../filters/check.js';
import type { RouteSource } from '../reload/route-source.js';
import { RecentEvents } from '../telemetry/recent-events.js';
import { startAdmin } from './admin.js';
import { LiveSettings } from './live-settings.js';
import { InProcess } from './serving/in-process.js';
import type { Serving, ServingParts } from './serving/serving.js';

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
export interface GatewayCode
  extends Pick<ServingParts, 'logger' | 'filters' | 'ruleFor' | 'local' | 'speaksFor'> {
  readonly routeSource?: RouteSource | undefined;
  readonly clock?: Clock | undefined;
  readonly random?: Random | undefined;
}

interface Part {
  close(): Promise<void>;
}

/** Starts a gateway on the settings that `load` gives, now and on each reload. */
export async function launchGateway(load: SettingsLoader, code: GatewayCode): Promise<Gateway> {
  const { logger, routeSource, ruleFor, local, speaksFor, clock = systemClock, random = Math.random } = code;
  const filters = code.filters?.map((filter, at) => checkedFilter(`filters[${at}]`, filter));
  const reloads = new RecentEvents(clock);
  const { live, first } = await LiveSettings.open({
    load,
    routeSource,
    logger: reloads.overhear(logger),
    clock,
  });
  const { settings } = live;
  let serving: Serving | undefined;
  let listening: Listening;
  let admin: (Part & { url: string }) | undefined;
  let registration: Part | undefined;
  let closed: Promise<void> | undefined;

  const stop = async (delayMs: number): Promise<void> => {
    serving?.turnUnready();
    await live.close().catch((err: unknown) => logger.error({ err }, 'The route source did not close.'));
    await Promise.all([registration?.close(), delayMs > 0 && pause(clock, delayMs)]);
    await serving?.close();
    await admin?.close();
  };

  try {
    const parts = { logger, clock, random, filters, ruleFor, local, speaksFor };
    serving =
      settings.gateway.workers > 1
        ? new (await import('./workers/pool.js')).WorkerPool(first, parts)
        : await InProcess.open(first, parts);
    listening = await serving.listen();
    live.follow(async (next) => {
      // The listener stays where it is until a restart, so that is the address that needs the token.
      requireTokenBeyondLoopback({ ...settings.gateway.admin, token: next.settings.gateway.admin.token });
      return (await serving?.apply(next)) ?? [];
    });
    const isStopping = (): boolean => closed !== undefined;
    if (settings.gateway.admin.enabled)
      admin = await startAdmin({ live, serving, reloads, isStopping, clock, logger });
    registration = await registerSelf(settings, listening.port, { logger, clock, random });
  } catch (error) {
    await stop(0);
    throw locateMissingFilters(error, live.loaded);
  }

  return {
    url: listening.url,
    port: listening.port,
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
  const { registerAs } = await import('../../client/registration/register.js');
  const isWildcard = gateway.host === '0.0.0.0' || gateway.host === '::';
  return registerAs({
    ...instance,
    ...parts,
    service: instance.service,
    host: instance.host ?? (isWildcard ? undefined : gateway.host),
    port: instance.port ?? port,
    secure: instance.secure ?? gateway.tls !== undefined,
    registry: connectionSettings(registry),
  });
}
