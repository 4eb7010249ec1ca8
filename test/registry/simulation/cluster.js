import { Discovery } from '#client/discovery/discovery.js';
import { Registrar } from '#client/registration/registrar.js';
import { RegistryConnection } from '#core/connection/connection.js';
import { paths } from '#core/protocol.js';
import { registryOption } from '#core/settings/schema/discovery.js';
import { SimulatedNode, silent } from './node.js';
import { SimulatedRedis } from './redis.js';
import { SimulatedWire } from './wire.js';
import { Process } from './world.js';

export const SERVICE = 'orders';

const summaryOf = (instances) =>
  instances
    .map(({ id, status, suspect }) => `${id}=${status}${suspect ? '?' : ''}`)
    .sort()
    .join(' ');

/** Three nodes on a Redis, with the instances, watchers and operator that a story adds. */
export class SimulatedCluster {
  /** The chance of each mishap to a request. */
  trouble = 0;
  /** The latest run of each instance, by id. */
  instances = new Map();
  watchers = [];
  onAnswer = () => {};
  onChange = () => {};
  #options;

  /** `options` has the settings of each `node`, `client` and `instance`. */
  constructor(world, options = {}) {
    this.world = world;
    this.redis = new SimulatedRedis(world);
    this.#options = options;
    this.slots = [0, 1, 2].map((index) => ({ index, url: `http://node-${index}` }));
    for (const slot of this.slots) this.startNode(slot);
  }

  get nodes() {
    return this.slots.map(({ node }) => node).filter(({ process }) => !process.isDead);
  }

  startNode(slot) {
    const dial = (process) => this.redis.dialer(process, () => slot.isCutFromRedis);
    const node = new SimulatedNode(this.world, slot.url, this.#options.node ?? {}, dial);
    node.registry.log.subscribe((change) => this.onChange(node, change));
    slot.node = node;
  }

  /** It tries the nodes in order from `home`. Set its `health`, and end it with `stop` or `process.kill`. */
  startInstance(id, home, more) {
    const process = new Process(this.world);
    const instance = { id, process, health: 'UP', wire: new SimulatedWire(this, process) };
    const options = {
      service: SERVICE,
      id,
      host: id,
      port: 80,
      registry: this.#connectionFrom(home),
      health: () => instance.health,
      healthInterval: 1_000,
      clock: process,
      logger: silent,
      ...this.#options.instance,
      ...more,
    };
    const registrar = new Registrar('register', options, instance.wire);
    instance.stop = async () => {
      instance.isStopping = true;
      await registrar.close();
      process.kill();
    };
    void registrar.start();
    this.instances.set(id, instance);
    return instance;
  }

  startWatcher(home) {
    const clock = new Process(this.world);
    const settings = registryOption.parse(this.#connectionFrom(home));
    const watcher = new Discovery(settings, { logger: silent, clock, wire: new SimulatedWire(this, clock) });
    void watcher.want(SERVICE);
    this.watchers.push(watcher);
    return watcher;
  }

  /** Sets an override, or lifts it if there is no `json`. Resolves to whether that was acknowledged. */
  async operate(id, home, json) {
    const wire = new SimulatedWire(this, new Process(this.world), true);
    const connection = new RegistryConnection(registryOption.parse(this.#connectionFrom(home)), { wire });
    const request = { method: json ? 'PUT' : 'DELETE', path: paths.override(SERVICE, id), json };
    const reply = await connection.request(request).catch(() => undefined);
    return reply?.status < 300;
  }

  listAt({ registry }) {
    return summaryOf(Array.from(registry.leases(), ({ instance }) => instance));
  }

  listOf(watcher) {
    return summaryOf(watcher.instances(SERVICE) ?? []);
  }

  /** The different lists that nodes and watchers have, such as `a=UP b=DOWN`. A suspect has a `?`. */
  lists() {
    const atNodes = this.nodes.map((node) => this.listAt(node));
    return [...new Set([...atNodes, ...this.watchers.map((watcher) => this.listOf(watcher))])];
  }

  #connectionFrom(home) {
    const urls = this.slots.map(({ url }) => url);
    return { url: [...urls.slice(home), ...urls.slice(0, home)], ...this.#options.client };
  }
}
