// One seed: half a minute of random faults and churn, and then the promises that must hold.
import { REPORT_INTERVAL_MS } from '#registry/redis/nodes.js';
import { SERVICE, SimulatedCluster } from './cluster.js';
import { World } from './world.js';

const LEASE_MS = 6_000;
const STORM_MS = 30_000;
const LONGEST_FAULT_MS = 20_000;
/** A delayed request (5 s) renews a dead instance (6 s), which starts a pause (8 s) and gets one more lease. */
export const CONVERGENCE_MS = 26_000;
const IDS = ['a', 'b', 'c', 'd', 'e'];
const OPTIONS = {
  node: { nodeTimeout: '6s', selfPreservation: { maxPause: '8s' } },
  client: { requestTimeout: '1s', restartGrace: '10s' },
  instance: { lease: LEASE_MS },
};

class Storm {
  violations = [];
  story = [];
  /** What became of the promises, so that a test can tell that they were put to the proof. */
  counts = { evictions: 0, overridesHeld: 0 };
  #healings = new Set();
  /** By id: each heartbeat that a node acknowledged. */
  #heard = new Map(IDS.map((id) => [id, []]));
  /** By id: the operator's last acknowledged override, while it must hold. */
  #promised = new Map();
  #operating = new Set();
  #removals = new Map();
  #backup = new Map();

  constructor(world) {
    this.world = world;
    this.cluster = new SimulatedCluster(world, OPTIONS);
    this.cluster.onAnswer = (...answer) => this.#noteAnswer(...answer);
    this.cluster.onChange = (node, change) => this.#noteChange(node, change);
  }

  async run() {
    const { world, cluster } = this;
    for (const [index, id] of IDS.entries()) cluster.startInstance(id, index % 3);
    for (const home of [0, 1]) cluster.startWatcher(home);
    await world.pass(2_500);
    while (world.nowMs < STORM_MS) {
      const [slot, id] = [world.pick(cluster.slots), world.pick(IDS)];
      const acts = world.random() < 0.4 ? this.#faults(slot, id) : this.#doings(slot.index, id);
      const name = world.pick(Object.keys(acts));
      this.#tell(`${name} (node ${slot.index}, ${id})`);
      acts[name]();
      this.#excuseLostOverrides();
      await world.pass(world.between(0, 1_200));
    }
    for (const heal of this.#healings) heal();
    this.#tell('all is healed');
    const isTrue = () => this.#untruths().length === 0;
    const healedAtMs = world.nowMs;
    // It must also stay true for a lease, and a request that was delayed may still disturb it.
    while ((await world.until(isTrue, healedAtMs + CONVERGENCE_MS - world.nowMs)) < Infinity) {
      this.convergedMs = world.nowMs - healedAtMs;
      if ((await world.until(() => !isTrue(), LEASE_MS + 1_000)) === Infinity) break;
    }
    this.violations.push(...this.#untruths());
    this.counts.overridesHeld = [...this.#promised.keys()].filter((id) => this.#live().has(id)).length;
    return this;
  }

  #faults(slot, id) {
    const { world, cluster } = this;
    const { redis } = cluster;
    const { node } = slot;
    const restart = (end) => {
      if (!node.isListening) return;
      node.isListening = false;
      end();
      this.#until(() => {
        node.process.kill();
        this.#excuseLostOverrides();
        cluster.startNode(slot);
      });
    };
    const set = (owner, field, value = true) => {
      owner[field] = value;
      this.#until(() => (owner[field] = false));
    };
    return {
      'freeze a node': () => {
        node.process.freeze();
        this.#until(() => node.process.thaw());
      },
      'kill a node': () => restart(() => node.process.kill()),
      'stop a node': () => restart(() => node.process.run(() => void node.stop())),
      'cut a node from Redis': () => set(slot, 'isCutFromRedis'),
      'cut a node from its clients': () => set(slot, 'isCutFromClients'),
      'cut an instance off': () => set(cluster.instances.get(id).wire, 'isCut'),
      'delay, repeat and drop requests': () => set(cluster, 'trouble', 0.2),
      'drop Redis connections': () => redis.dropConnections(() => world.random() < 0.6),
      'lose a key': () => redis.keys.delete(world.pick(['table', 'table', 'nodes', 'meta'])),
      'back Redis up': () => (this.#backup = structuredClone(redis.keys)),
      'roll Redis back': () => {
        redis.dropConnections();
        redis.keys = structuredClone(this.#backup);
        if (world.random() < 0.5) set(redis, 'isDown');
      },
    };
  }

  #doings(home, id) {
    const { world, cluster } = this;
    const instance = cluster.instances.get(id);
    const ifAlive = (act) => () => (instance.process.isDead ? cluster.startInstance(id, home) : act());
    const sicken = () =>
      (instance.health = instance.health === 'UP' ? world.pick(['DOWN', 'STARTING']) : 'UP');
    return {
      'start or sicken': ifAlive(sicken),
      'start, or sicken for a moment': ifAlive(() => sicken() && world.after(2_200, sicken)),
      'start or stop': ifAlive(() => void instance.stop()),
      'start or kill': ifAlive(() => instance.process.kill()),
      drain: () => this.#operate(id, home, { status: 'OUT_OF_SERVICE' }),
      // Each `keep` differs, so that the override can be told from any other.
      'drain and keep': () =>
        this.#operate(id, home, { status: 'OUT_OF_SERVICE', keep: 3_600_000 + this.story.length }),
      restore: () => this.#operate(id, home),
    };
  }

  #until(undo) {
    const heal = () => this.#healings.delete(heal) && undo();
    const lastsMs = this.world.random() ** 2 * LONGEST_FAULT_MS;
    this.#tell(`  for ${Math.round(lastsMs)} ms`);
    this.#healings.add(heal);
    this.world.after(lastsMs, heal);
  }

  async #operate(id, home, override) {
    if (this.#operating.has(id)) return;
    this.#operating.add(id);
    this.#promised.delete(id);
    const removals = this.#removals.get(id);
    const isAcknowledged = await this.cluster.operate(id, home, override);
    this.#operating.delete(id);
    this.#tell(`  ${id}: ${isAcknowledged ? 'acknowledged' : 'not acknowledged'}`);
    // Without `keep` an override ends with its record, which some node may have removed already.
    const isListed = this.cluster.nodes.every(({ registry }) => registry.get(SERVICE, id));
    const canHold = override?.keep || (isListed && removals === this.#removals.get(id));
    if (isAcknowledged && override && canHold) this.#promised.set(id, override);
    this.#excuseLostOverrides();
  }

  #excuseLostOverrides() {
    const table = this.cluster.redis.hash('table');
    for (const [id, { status, keep }] of this.#promised) {
      const key = `${SERVICE}/${id}`;
      const isAt = ({ registry }) => {
        const held = registry.get(SERVICE, id) ?? registry.kept.get(key);
        return (held?.override ?? held?.status) === status && held.keepMs === keep;
      };
      const inRedis = keep
        ? table.get(`k:${key}`)?.endsWith(` ${keep}`)
        : table.get(`o:${key}`)?.includes(status);
      if (!inRedis && !this.cluster.nodes.some(isAt)) this.#promised.delete(id);
    }
  }

  #noteAnswer(node, { path }, status) {
    const [, id] = /instances\/(\w+)\/renew/.exec(path) ?? [];
    if (id !== undefined && status === 204) this.#heard.get(id).push([node, this.world.nowMs]);
  }

  #noteChange(node, { kind, origin, lease }) {
    if (kind !== 'evicted' && kind !== 'cancelled') return;
    const { id } = lease.instance;
    this.#tell(`  ${node.name}: ${id} ${kind} by ${origin}`);
    this.#removals.set(id, {});
    if (!this.#promised.get(id)?.keep) this.#promised.delete(id);
    if (kind === 'cancelled') {
      return void this.#heard.set(
        id,
        this.#heard.get(id).filter(([hearer]) => hearer !== node),
      );
    }
    this.counts.evictions++;
    for (const [hearer, atMs] of this.#heard.get(id)) {
      // A node also hears through the others, for as long as it has not given up on them.
      // A heartbeat that came after the lease ran out may still be on its way. It excuses no earlier one.
      const isThroughOther =
        origin === 'registry' &&
        this.world.nowMs - atMs > 2 * REPORT_INTERVAL_MS &&
        !hearer.process.isDead &&
        node.store.others().includes(hearer.name);
      if (this.world.nowMs - atMs < LEASE_MS - 50 && (hearer === node || isThroughOther)) {
        this.violations.push(`${node.name} evicted ${id}, which renewed on ${hearer.name} at ${atMs}`);
      }
    }
  }

  #live() {
    return new Map([...this.cluster.instances].filter(([, { process }]) => !process.isDead));
  }

  #untruths() {
    const { cluster } = this;
    const live = this.#live();
    const lists = cluster.lists();
    const untruths = lists.length === 1 ? [] : [`the lists differ: ${lists.join(' | ')}`];
    for (const { name, registry, isReady, store } of cluster.nodes) {
      if (!isReady || store.isCutOff()) untruths.push(`${name} is not in step`);
      for (const id of IDS) {
        const lease = registry.get(SERVICE, id);
        const [listed, real] = [lease?.instance.suspect ? 'suspect' : lease?.ownStatus, live.get(id)?.health];
        if (listed !== real) untruths.push(`${name} has ${id} as ${listed}, but it is ${real}`);
        if (lease && this.#promised.has(id) && lease.override !== this.#promised.get(id).status) {
          untruths.push(`${name} has lost the override of ${id}`);
        }
      }
    }
    return untruths;
  }

  #tell(what) {
    this.story.push(`${Math.round(this.world.nowMs)} ${what}`);
  }
}

export const weather = (seed) => World.run(seed, (world) => new Storm(world).run());
