import { freePort } from '../../harness/processes.js';
import { CORE, type Scene } from '../scene/scene.js';
import { enlist, inBulk, runGateway, runRegistry, type Server } from '../scene/waypost.js';
import type { Upstream } from './nginx.js';

export const SMALL = '/shop/items/1';

interface ShopGateway {
  /** How many of the upstream's addresses are registered. All by default. */
  instances?: number;
  /** How many services the registry has, `shop` included. */
  services?: number;
  gateway?: Readonly<Record<string, unknown>>;
  /** The sections beside `gateway`. */
  settings?: Readonly<Record<string, unknown>>;
  logFile?: string;
}

/** A gateway on the measured core, which finds the service `shop` through a registry of its own. */
export async function startShopGateway(
  scene: Scene,
  { hosts, port }: Upstream,
  { instances = hosts.length, services = 1, gateway = {}, settings, logFile }: ShopGateway = {},
): Promise<Server> {
  const registry = await runRegistry(scene, CORE.load);
  await inBulk(services - 1, (n) => enlist(registry, `other-${n}`, { host: hosts[0], port }));
  await inBulk(instances, (n) => enlist(registry, 'shop', { host: hosts[n], port }));
  const ownPort = await freePort();
  const flags = [
    '--config',
    scene.write(`gateway-${ownPort}.json`, JSON.stringify({ ...settings, gateway })),
  ];
  const { program, url } = await runGateway(scene, CORE.measured, registry, {
    port: ownPort,
    flags,
    logFile,
  });
  return { program, url: gateway.tls ? url.replace('http', 'https') : url };
}
