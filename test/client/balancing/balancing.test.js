import t from 'tap';
import { Callee } from '#client/call/callee.js';
import { Reporter } from '#client/call/reporter.js';
import { RULE_NAMES, serviceSchema } from '#core/settings/schema/services.js';
import { instanceAt } from '../../support/calls.js';
import { ManualClock, seededRandom } from '../../support/clock.js';
import { memoryLogger } from '../../support/log.js';

const fleet = (count, extra = () => ({})) =>
  Array.from({ length: count }, (_, port) => instanceAt({ port }, extra(port)));
const sum = (counts) => counts.reduce((a, b) => a + b);

/** Simulated traffic with no sockets. An instance's port is its index in `latenciesMs` and in the counts. */
function simulate(instances, settings = {}, { seed = 1, zone, rule } = {}) {
  const clock = new ManualClock();
  const random = seededRandom(seed);
  const logger = memoryLogger();
  const reporter = new Reporter(logger);
  const parsed = serviceSchema.parse(settings);
  const callee = new Callee({
    service: 'orders',
    settings: parsed,
    zone,
    rule: () => rule,
    clock,
    random,
    reporter,
    onUnused() {},
  });
  callee.setInstances(instances);
  const world = { clock, callee, logger, latenciesMs: [], usualMs: 2, failing: new Set() };

  world.pick = (request = {}) => {
    const full = { headers: [], ...request };
    return callee.balancer.select(full, clock.nowMs()).pick(full, clock.nowMs());
  };

  /** Each caller makes one call after another. Gives the calls that each instance received. */
  world.run = (durationMs, callers = 1, request = {}) => {
    const counts = Array(Math.max(...callee.balancer.backends.map(({ instance }) => instance.port)) + 1).fill(
      0,
    );
    const endMs = clock.nowMs() + durationMs;
    const call = () => {
      const startedAtMs = clock.nowMs();
      if (startedAtMs >= endMs) return;
      const full = { headers: [], ...request };
      const backend = world.pick(full);
      const { port } = backend.instance;
      const failed = world.failing.has(port);
      const latencyMs = failed ? 0.1 : (world.latenciesMs[port] ?? world.usualMs) * (0.8 + 0.4 * random());
      counts[port]++;
      callee.using(backend, full, startedAtMs);
      backend.requestBegan(startedAtMs);
      clock.after(latencyMs, () => {
        const settledAtMs = clock.nowMs();
        backend.waitEnded(true, settledAtMs);
        backend.requestEnded();
        callee.learn({ backend, startedAtMs }, failed ? 'failure' : 'ok', full, latencyMs, settledAtMs);
        call();
      });
    };
    for (let caller = 0; caller < callers; caller++) call();
    clock.advance(durationMs);
    return counts;
  };
  return world;
}

function near(t, counts, expected, tolerance, message) {
  const shares = counts.map((count) => count / sum(counts));
  const fair = expected.map((part) => part / sum(expected));
  const close = fair.every((share, i) =>
    share === 0 ? !shares[i] : Math.abs(shares[i] - share) <= tolerance,
  );
  t.ok(close, message ?? `shares are ${expected.join(':')}`, { counts });
}

for (const rule of RULE_NAMES) {
  t.test(`${rule} spreads calls by weight, and leaves out the failing and the unusable`, async (t) => {
    for (const callers of [1, 16]) {
      near(t, simulate(fleet(4), { rule }).run(6000 / callers, callers), [1, 1, 1, 1], 0.03);
      const weighted = fleet(4, (port) => ({ weight: [1, 1, 2, 0][port] }));
      near(t, simulate(weighted, { rule }).run(6000 / callers, callers), [1, 1, 2, 0], 0.04);
    }
    const mixed = fleet(4, (port) => [{}, {}, { status: 'DOWN' }, { suspect: true }][port]);
    near(t, simulate(mixed, { rule }).run(4000), [1, 1, 0, 0], 0.04);
    const world = simulate(fleet(3), { rule });
    world.failing.add(0);
    t.ok(world.run(6000)[0] <= 8, 'five failures and a few probes');
  });
}

t.test('weights of 99 and 1 hold under every rule, at any concurrency', async (t) => {
  for (const rule of RULE_NAMES) {
    for (const callers of [1, 4, 32, 200]) {
      const world = simulate(
        fleet(2, (port) => ({ weight: [99, 1][port] })),
        { rule },
      );
      // As in life, the idle one is the quicker, though by less than Ribbon's formula would follow.
      world.latenciesMs = [12, rule === 'weighted-response-time' ? 12 : 3];
      near(t, world.run(60_000 / callers, callers), [99, 1], 0.005, `${rule}, ${callers} callers`);
    }
  }
});

t.test('consistent-hash follows weights, and a light newcomer moves no key among the others', async (t) => {
  const weighted = (weights) => fleet(weights.length, (port) => ({ weight: weights[port] }));
  const owners = (weights) => {
    const world = simulate(weighted(weights), { rule: 'consistent-hash' });
    return Array.from({ length: 10_000 }, (_, key) => world.pick({ hashKey: `${key}` }).instance.port);
  };
  const before = owners([10, 10, 10, 10]);
  t.same(
    owners([10, 10, 10, 10, 1]).filter((owner, key) => owner !== before[key] && owner !== 4),
    [],
  );
  t.same(
    owners([30, 10, 10, 10]).filter((owner, key) => owner !== before[key] && owner !== 0),
    [],
  );
  const lopsided = owners([99, 1]);
  near(
    t,
    [0, 1].map((port) => lopsided.filter((owner) => owner === port).length),
    [99, 1],
    0.004,
  );
});

t.test('a slow instance is named once it has been shunned for a second', async (t) => {
  const world = simulate(fleet(3));
  world.run(100, 4);
  world.latenciesMs[1] = 100;
  world.run(900, 4);
  t.same(world.logger.lines, []);
  world.run(2000, 4);
  t.match(world.callee.stats().instances[1], { ejected: false, reason: 'slow' });
  world.latenciesMs = [];
  world.run(5000, 4);
  t.match(world.logger.lines, [
    { level: 'warn', instance: 'i1', reason: 'slow' },
    { level: 'info', instance: 'i1' },
  ]);
  t.equal(world.logger.lines.length, 2);
});

t.test('the default rule is exactly even one call at a time, at any speed', async (t) => {
  for (const usualMs of [0.2, 5, 300]) {
    const world = Object.assign(simulate(fleet(3)), { usualMs });
    const counts = world.run(usualMs * 60);
    t.ok(Math.max(...counts) - Math.min(...counts) <= 1, `${usualMs} ms`, { counts });
  }
});

t.test('a single pause moves no traffic', async (t) => {
  const world = simulate(fleet(3));
  world.run(100);
  const [backend] = world.callee.balancer.backends;
  backend.record.latency.add(200, world.clock.nowMs());
  near(t, world.run(100), [1, 1, 1], 0.02);
});

t.test(
  'one instance of five that is slow or failing gets under 1%, and its share back once healed',
  async (t) => {
    const faults = {
      slow: (world) => (world.latenciesMs[0] = world.usualMs * 50),
      failing: (world) => world.failing.add(0),
    };
    for (const [name, spoil] of Object.entries(faults)) {
      for (const [seed, usualMs, callers] of [
        [1, 1, 1],
        [2, 5, 1],
        [3, 5, 8],
        [4, 20, 32],
      ]) {
        const world = Object.assign(simulate(fleet(5), {}, { seed }), { usualMs });
        world.run(200, callers);
        spoil(world);
        const counts = world.run(6000, callers);
        const label = `${name}, ${callers} callers at ${usualMs} ms`;
        t.ok(counts[0] / sum(counts) < 0.01, label, { counts });
        world.latenciesMs = [];
        world.failing.clear();
        world.run(6000, callers);
        near(t, world.run(1000, callers), [1, 1, 1, 1, 1], 0.03, `${label}: healed`);
      }
    }
  },
);

t.test('an instance that hangs traps only a few calls', async (t) => {
  for (const rule of ['adaptive', 'least-requests']) {
    const world = simulate(fleet(3), { rule });
    world.run(100, 12);
    world.latenciesMs[0] = 1e9;
    t.ok(world.run(1000, 12)[0] <= 12, rule);
  }
});

t.test("weighted-response-time follows Ribbon's formula", async (t) => {
  const world = simulate(fleet(3), { rule: 'weighted-response-time' });
  world.latenciesMs = [100, 300, 600];
  world.run(5000, 10);
  near(t, world.run(60_000, 10), [900, 700, 400], 0.03);
});

t.test('consistent-hash spreads keys, agrees across callers, and moves only the keys it must', async (t) => {
  const keys = Array.from({ length: 5000 }, (_, i) => `user-${i}`);
  const settings = { rule: 'consistent-hash', hashHeader: 'X-User' };
  const owners = (world) => keys.map((hashKey) => world.pick({ hashKey }).instance.port);
  const world = simulate(fleet(5), settings);
  const before = owners(world);
  const counts = [0, 1, 2, 3, 4].map((port) => before.filter((owner) => owner === port).length);
  near(t, counts, [1, 1, 1, 1, 1], 0.04);
  t.same(owners(simulate(fleet(5).reverse(), settings, { seed: 9 })), before);
  t.equal(world.pick({ headers: ['x-USER', keys[7]] }).instance.port, before[7]);
  world.callee.setInstances(fleet(4));
  t.same(
    owners(world).filter((owner, i) => owner !== before[i] && before[i] !== 4),
    [],
  );
});

t.test("an ejection lends out only that instance's keys, and does not rebuild the ring", async (t) => {
  const world = simulate(fleet(5), { rule: 'consistent-hash', slowStart: '10s' });
  const owners = () =>
    Array.from({ length: 500 }, (_, key) => world.pick({ hashKey: `${key}` }).instance.port);
  const before = owners();
  const builds = t.capture(Float64Array, 'from', Float64Array.from);
  const attempt = { backend: world.callee.balancer.backends[4], startedAtMs: 0 };
  for (let call = 0; call < 5; call++) world.callee.learn(attempt, 'failure', { headers: [] }, 1, 0);
  t.same(
    owners().map((owner, key) => owner !== before[key]),
    before.map((owner) => owner === 4),
  );
  world.clock.advance(1000);
  t.same(owners(), before);
  t.equal(builds.calls.length, 0);
  world.callee.setInstances(fleet(6));
  t.ok(owners().includes(5));
  t.ok(builds.calls.length > 0, 'a newcomer does rebuild it');
});

t.test('an open breaker probes as soon as an instance arrives or restarts', async (t) => {
  const suspect = fleet(1, () => ({ suspect: true }));
  for (const replacement of [fleet(1), [...suspect, fleet(2)[1]]]) {
    const { callee, clock } = simulate(fleet(1));
    const admits = () => callee.circuit.breaker.admit(clock.nowMs()) >= 0;
    for (let call = 0; call < 20; call++) callee.circuit.breaker.record(0, 'failure', clock.nowMs());
    callee.setInstances(suspect);
    t.notOk(admits());
    callee.setInstances(replacement);
    t.same([admits(), admits()], [true, false]);
  }
});

t.test('a newcomer starts slowly', async (t) => {
  const world = simulate(fleet(1), { slowStart: '10s' });
  world.callee.setInstances(fleet(2));
  near(t, world.run(1000), [10, 1], 0.02);
  world.clock.advance(4000);
  near(t, world.run(900), [2, 1], 0.02);
  world.clock.advance(5000);
  near(t, world.run(1000), [1, 1], 0.01);
});

t.test('calls stay in their zone until it is unhealthy or overloaded', async (t) => {
  const zoned = fleet(5, (port) => ({ zone: port < 3 ? 'EU-1' : 'eu-2' }));
  const inZone = (settings) => simulate(zoned, settings, { zone: 'eu-1' });
  const world = inZone({ ejection: { duration: '1m' } });
  near(t, world.run(500), [1, 1, 1, 0, 0], 0.01);
  world.failing.add(0);
  world.run(100);
  near(t, world.run(500), [0, 1, 1, 0, 0], 0.01, 'two of three cope');
  world.failing.add(1);
  world.run(100);
  near(t, world.run(500), [0, 0, 1, 1, 1], 0.01, 'one of three does not');
  near(t, inZone({ zone: { maxLoad: 4 } }).run(200, 16), [2, 2, 2, 1, 1], 0.05, 'overloaded');
  near(t, inZone({ zone: { affinity: 'only', maxLoad: 4 } }).run(200, 16), [1, 1, 1, 0, 0], 0.02);
  near(t, inZone({ zone: { affinity: 'none' } }).run(500), [1, 1, 1, 1, 1], 0.01);
  t.equal(simulate(zoned, { zone: { affinity: 'only' } }, { zone: 'us-1' }).pick(), undefined);
});

t.test('metadata selects, prefers and avoids instances', async (t) => {
  const versioned = fleet(3, (port) => ({ metadata: { version: port === 2 ? '2' : '1' } }));
  const world = simulate(versioned);
  near(t, simulate(versioned, { metadata: { version: 2 } }).run(100), [0, 0, 1], 0);
  near(t, world.run(200, 1, { metadata: { version: '1' } }), [1, 1, 0], 0.02);
  t.equal(world.pick({ metadata: { version: '3' } }), undefined);
  near(t, world.run(200, 1, { preferMetadata: { version: '2' } }), [0, 0, 1], 0);
  near(t, world.run(200, 1, { preferMetadata: { version: '3' } }), [1, 1, 1], 0.02);
  near(t, world.run(200, 1, { avoidMetadata: [{ version: '2' }] }), [1, 1, 0], 0.02);
  near(t, world.run(200, 1, { avoidMetadata: [{ version: '1' }, { version: '2' }] }), [1, 1, 1], 0.02);
});

t.test('an instance at its request limit is passed over', async (t) => {
  const world = simulate(fleet(2), { rule: 'round-robin', maxRequestsPerInstance: 2 });
  world.latenciesMs[0] = 1e9;
  t.equal(world.run(100, 3)[0], 2);
});

t.test('a subset stays put when other instances go', async (t) => {
  const world = simulate(fleet(20), { subset: 3 });
  const used = () => world.run(100).flatMap((count, port) => (count > 0 ? [port] : []));
  const subset = used();
  t.equal(subset.length, 3);
  world.callee.setInstances(fleet(20).filter(({ port }) => subset.includes(port) || port % 2 === 0));
  t.same(used(), subset);
});

t.test('ejection backs off, and gives way when too few instances would be left', async (t) => {
  const world = simulate(fleet(10));
  const waits = [];
  const [{ standing }] = world.callee.balancer.backends;
  world.failing.add(0);
  for (let probe = 0; probe < 6; probe++) {
    world.run(200);
    waits.push(Math.round((standing.probeAtMs - world.clock.nowMs()) / 1000));
    world.clock.advance(standing.probeAtMs - world.clock.nowMs());
  }
  t.same(waits, [1, 2, 4, 8, 10, 10]);
  world.failing = new Set([0, 1, 2, 3, 4, 5, 6, 7, 8]);
  world.run(100);
  near(t, world.run(200), Array(10).fill(1), 0.01, 'one of ten is too few');
});

t.test('suspects are called when no other instance is left', async (t) => {
  near(t, simulate(fleet(2, () => ({ suspect: true }))).run(100), [1, 1], 0.02);
});

t.test("a user's rule sees each instance's load", async (t) => {
  const rule = (candidates) => candidates.find(({ inFlight }) => inFlight < 2);
  near(t, simulate(fleet(3), {}, { rule }).run(500, 3), [2, 1, 0], 0.03);
  t.throws(() => simulate(fleet(3), {}, { rule: () => undefined }).pick(), /one of its candidates/);
});

t.test('a pick among 1,000 instances looks at only a few', async (t) => {
  for (const rule of ['adaptive', 'round-robin', 'random', 'least-requests', 'consistent-hash']) {
    const world = simulate(fleet(1000), { rule });
    world.pick();
    const touched = new Set();
    for (const backend of world.callee.balancer.backends) {
      for (const key of ['instance', 'weight', 'inFlight', 'record', 'standing']) {
        const value = backend[key];
        Object.defineProperty(backend, key, { get: () => touched.add(backend) && value });
      }
    }
    world.pick({ hashKey: 'k' });
    t.ok(touched.size <= 8, rule);
  }
});
