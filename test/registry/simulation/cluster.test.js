// Single stories on the simulated cluster, with the default settings, and then a few storms. seeds.js runs more.
import t from 'tap';
import { DRAIN_TIMEOUT_MS } from '#core/protocol.js';
import { SERVICE, SimulatedCluster } from './cluster.js';
import { weather } from './storm.js';
import { World } from './world.js';

const HEARTBEAT_MS = 5_000;
const OUT = { status: 'OUT_OF_SERVICE' };

function story(name, tell, options) {
  t.test(name, (t) =>
    World.run(1, async (world) => {
      const cluster = new SimulatedCluster(world, options);
      const allList = async (list, withinMs) => {
        await world.until(() => String(cluster.lists()) === list, withinMs);
        t.strictSame(cluster.lists(), [list]);
      };
      const operate = async (...order) => {
        const acknowledged = cluster.operate(...order);
        await world.pass(4_000);
        return acknowledged;
      };
      await world.pass(2_000);
      await tell(t, { world, cluster, first: cluster.slots[0], allList, operate });
    }),
  );
}

story(
  'a node that thaws applies no write that was given up',
  async (t, { world, cluster, first, allList, operate }) => {
    const instance = cluster.startInstance('a', 0);
    await allList('a=UP', 100);
    first.node.process.freeze();
    instance.health = 'DOWN';
    t.ok(await operate('a', 0, OUT));
    t.ok(await operate('a', 1));
    instance.health = 'UP';
    await world.pass(5_000);
    const seen = new Set();
    cluster.onChange = (node, { lease }) => node === first.node || seen.add(lease.instance.status);
    first.node.process.thaw();
    await world.pass(2_000);
    await allList('a=UP', 0);
    t.notOk(seen.has('DOWN') || seen.has('OUT_OF_SERVICE'), 'not even for a moment');
  },
);

story(
  'a record whose latest version died with a node is mended by a heartbeat',
  async (_t, { world, cluster, first, allList }) => {
    const instance = cluster.startInstance('a', 0);
    instance.health = 'DOWN';
    await allList('a=DOWN', 1_100);
    first.isCutFromRedis = true;
    instance.health = 'UP';
    await world.pass(4_000);
    first.node.process.kill();
    await allList('a=UP', HEARTBEAT_MS);
  },
);

story('a dropped Redis connection does not end a pause of eviction', async (t, { world, cluster }) => {
  const fleet = Array.from({ length: 10 }, (_, index) => cluster.startInstance(`i${index}`, index % 3));
  await world.pass(6_000);
  for (const { wire } of fleet) wire.isCut = true;
  await world.pass(20_000);
  const state = () =>
    cluster.nodes.map(({ registry }) => `${registry.size} ${registry.selfPreservation.active}`);
  t.strictSame(state(), Array(3).fill('10 true'));
  cluster.redis.dropConnections();
  await world.pass(20_000);
  t.strictSame(state(), Array(3).fill('10 true'));
});

story(
  'dropped Redis connections add only their own time to a lease',
  async (t, { world, cluster, allList }) => {
    const instance = cluster.startInstance('a', 0);
    await allList('a=UP', 100);
    instance.wire.isCut = true;
    for (let drop = 0; drop < 3; drop++) {
      await world.pass(4_000);
      cluster.redis.dropConnections();
    }
    t.strictSame(cluster.lists(), ['a=UP']);
    await allList('', 5_000);
  },
);

story(
  'an override with `keep` outlives an eviction, for that long',
  async (t, { world, cluster, first, allList, operate }) => {
    const { wire } = cluster.startInstance('a', 0);
    await allList('a=UP', 100);
    t.ok(await operate('a', 1, { ...OUT, keep: '20s' }));
    wire.isCut = true;
    await allList('', 16_000);
    first.node.process.kill();
    cluster.startNode(first);
    await world.pass(1_000);
    wire.isCut = false;
    await allList('a=OUT_OF_SERVICE', 12_000);
    wire.isCut = true;
    await world.pass(40_000);
    wire.isCut = false;
    await allList('a=UP', 12_000);
  },
);

story(
  "an operator's word wins over an earlier one that was not yet shared",
  async (t, { world, cluster, first, allList, operate }) => {
    cluster.startInstance('a', 1);
    await allList('a=UP', 100);
    t.ok(await operate('a', 1, OUT));
    first.isCutFromRedis = true;
    first.node.registry.setOverride(SERVICE, 'a', null);
    await world.pass(100);
    t.ok(await operate('a', 1, OUT));
    first.isCutFromRedis = false;
    await world.pass(4_000);
    await allList('a=OUT_OF_SERVICE', 0);
  },
);

story(
  'a node that was given up on undoes the eviction of the instances that it hears',
  async (t, { world, cluster, first, allList, operate }) => {
    cluster.startInstance('a', 0, { registry: first.url });
    await allList('a=UP', 100);
    t.ok(await operate('a', 0, OUT));
    first.isCutFromRedis = true;
    await world.pass(20_000);
    t.strictSame(cluster.lists(), ['a=OUT_OF_SERVICE', '']);
    first.isCutFromRedis = false;
    await allList('a=OUT_OF_SERVICE', 3_000);
  },
  { node: { nodeTimeout: '5s' } },
);

for (const [fault, begin] of Object.entries({
  frozen: (slot) => slot.node.process.freeze(),
  'cut off from Redis': (slot) => Object.assign(slot, { isCutFromRedis: true }),
})) {
  story(
    `an idle watcher leaves a node that is ${fault} before a drain ends`,
    async (t, { world, cluster, first, allList }) => {
      const old = cluster.startInstance('old', 1);
      const watcher = cluster.startWatcher(0);
      await allList('old=UP', 100);
      begin(first);
      cluster.startInstance('new', 2);
      void old.stop();
      await world.pass(DRAIN_TIMEOUT_MS - 1_000);
      t.strictSame([cluster.listOf(watcher), old.process.isDead], ['new=UP old=OUT_OF_SERVICE', false]);
    },
  );
}

story(
  'a watcher stays where it is while Redis is away for every node',
  async (t, { world, cluster, first, allList }) => {
    cluster.startWatcher(0);
    cluster.startInstance('a', 0);
    await allList('a=UP', 100);
    for (const slot of cluster.slots) slot.isCutFromRedis = true;
    await world.pass(12_000);
    cluster.startInstance('b', first.index);
    await world.pass(100);
    t.equal(cluster.listOf(cluster.watchers[0]), 'a=UP b=UP');
  },
);

story(
  '`spread` shares clients among the nodes',
  async (t, { world, cluster }) => {
    for (let index = 0; index < 30; index++) cluster.startInstance(`i${index}`, 0);
    const homes = [];
    cluster.onChange = (node, { origin }) => origin === 'client' && homes.push(node);
    await world.pass(100);
    for (const node of cluster.nodes) t.ok(homes.filter((home) => home === node).length >= 5);
  },
  { client: { spread: true } },
);

story(
  'a node that starts late, or was away, learns of the suspects',
  async (_t, { world, cluster, first, allList }) => {
    const [a, b] = ['a', 'b'].map((id) => cluster.startInstance(id, 1));
    await allList('a=UP b=UP', 100);
    await world.pass(100);
    a.process.kill();
    await allList('a=UP? b=UP', 1_500);
    first.node.process.kill();
    cluster.startNode(first);
    await allList('a=UP? b=UP', 500);
    first.isCutFromRedis = true;
    b.process.kill();
    await world.pass(3_000);
    first.isCutFromRedis = false;
    await allList('a=UP? b=UP?', 3_000);
  },
);

story('nodes that restart do not end a pause of eviction', async (t, { world, cluster }) => {
  const fleet = ['a', 'b', 'c'].map((id, home) => cluster.startInstance(id, home));
  await world.pass(6_000);
  for (const { wire } of fleet) wire.isCut = true;
  await world.pass(16_000);
  for (const slot of cluster.slots) {
    slot.node.process.kill();
    cluster.startNode(slot);
    await world.pass(1_000);
  }
  await world.pass(20_000);
  for (const { registry } of cluster.nodes)
    t.strictSame([registry.size, registry.selfPreservation.active], [3, true]);
});

story(
  'a deploy through a node that is cut off from Redis is heard by the others',
  async (t, { world, cluster, first, allList }) => {
    const old = cluster.startInstance('old', 0);
    const watcher = cluster.startWatcher(1);
    await allList('old=UP', 100);
    await world.pass(100);
    first.isCutFromRedis = true;
    cluster.startInstance('new', 0);
    void old.stop();
    await world.until(() => cluster.listOf(watcher) === 'new=UP old=OUT_OF_SERVICE', 6_000);
    t.strictSame([cluster.listOf(watcher), old.process.isDead], ['new=UP old=OUT_OF_SERVICE', false]);
    t.match(cluster.listAt(first.node), /^new=UP /, 'and one that has moved is no suspect');
    await world.pass(6_000);
    first.isCutFromRedis = false;
    await allList('new=UP', HEARTBEAT_MS + 3_000);
  },
);

for (const [where, homes] of Object.entries({ 'one node': [0, 0, 0], 'three nodes': [0, 1, 2] })) {
  story(
    `processes that share an id and an address on ${where} do not fight over the record`,
    async (t, { world, cluster, first }) => {
      const workers = homes.map((home, pid) =>
        cluster.startInstance('a', home, { metadata: { pid: `${pid}` } }),
      );
      const holder = () => first.node.registry.get(SERVICE, 'a').instance.metadata.pid;
      await world.pass(3 * HEARTBEAT_MS);
      const { revision } = first.node.registry.log;
      await world.pass(4 * HEARTBEAT_MS);
      t.equal(first.node.registry.log.revision, revision);
      const dead = holder();
      workers[dead].process.kill();
      t.not(
        await world.until(() => holder() !== dead, 12 * HEARTBEAT_MS),
        Infinity,
        'a survivor takes it over',
      );
    },
  );
}

story(
  'a node that is cut off does not take a name for dead that renews on another',
  async (t, { world, cluster, first, allList }) => {
    cluster.startInstance('a', 1);
    await allList('a=UP', 100);
    first.isCutFromRedis = true;
    cluster.startInstance('b', 0, { service: 'billing', host: 'a' });
    await world.pass(10_000);
    t.match(cluster.listAt(first.node), /a=UP/);
  },
);

t.test('after a storm of seeded faults, all know the truth', async (t) => {
  const storms = [];
  for (let seed = 1; seed <= 5; seed++) storms.push(await weather(seed));
  for (const [index, { violations }] of storms.entries()) t.strictSame(violations, [], `seed ${index + 1}`);
  for (const what of ['evictions', 'overridesHeld'])
    t.ok(
      storms.some(({ counts }) => counts[what] > 0),
      `with ${what} to judge`,
    );
});
