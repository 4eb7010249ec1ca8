// The real table and checks on a clock that the test moves, with probes that it answers.
import t from 'tap';
import { toCheck } from '#core/settings/schema/check.js';
import { registrySchema } from '#core/settings/schema/registry.js';
import { Checks } from '#registry/checks/checks.js';
import { alone } from '#registry/table/cluster.js';
import { reasonOf } from '#registry/table/lease.js';
import { Registry } from '#registry/table/registry.js';
import { instanceAt } from '../../support/calls.js';
import { ManualClock, seededRandom } from '../../support/clock.js';
import { memoryLogger } from '../../support/log.js';

const range = (count) => Array.from({ length: count }, (_, index) => index + 1);

/** `network(port)` says how a probe ends. A silent one takes its whole timeout. */
function startNode(options = {}, { clock = new ManualClock(), cluster = alone, name = 'a' } = {}) {
  const logger = memoryLogger();
  const settings = registrySchema.parse(options);
  const registry = new Registry(settings, clock, logger);
  const node = { clock, registry, logger, probes: [], open: 0, mostOpen: 0, network: () => 'passed' };
  const probe = ({ port }, { timeoutMs }, done) => {
    const outcome = node.network(port);
    node.probes.push({ port, atMs: clock.nowMs() });
    node.mostOpen = Math.max(node.mostOpen, ++node.open);
    const cancel = clock.after(outcome === 'silent' ? timeoutMs : 1, () => {
      node.open--;
      done({ outcome, reason: outcome });
    });
    return () => cancel() && node.open--;
  };
  node.checks = new Checks({ registry, settings, clock, logger }, cluster, probe, seededRandom(1));
  node.checks.start(name);
  node.add = (port, { interval = 5000, lease = 3 * interval, failures = 2 } = {}) =>
    registry.register({
      instance: instanceAt({ port }),
      durationMs: lease,
      renewalIntervalMs: interval,
      check: toCheck({ tcp: true, interval, timeout: 2000, failures }),
    });
  node.status = (port) => registry.get('orders', `i${port}`)?.instance.status ?? 'gone';
  node.statuses = (count) => [...new Set(range(count).map(node.status))].join();
  return node;
}

function fleet(count, options, check) {
  const node = startNode(options);
  for (const port of range(count)) node.add(port, check);
  node.clock.advance(6000);
  return node;
}

t.test('one failure is forgiven, two count, and one pass ends it', async (t) => {
  const node = fleet(1);
  const script = ['unhealthy', 'passed', 'unhealthy', 'passed'];
  const { revision } = node.registry.log;
  node.network = () => script.shift() ?? 'passed';
  node.clock.advance(30_000);
  t.equal(node.registry.log.revision, revision, 'nothing changed');

  node.network = () => 'unhealthy';
  node.clock.advance(6100);
  t.equal(node.status(1), 'DOWN', 'the second probe does not wait a whole interval');
  node.clock.advance(60_000);
  t.equal(node.status(1), 'DOWN', 'an unhealthy answer still renews');
  t.equal(node.registry.log.revision, revision + 1, 'and is one change');
  node.network = () => 'passed';
  node.clock.advance(5100);
  t.equal(node.status(1), 'UP');

  node.network = () => 'refused';
  node.clock.advance(6100);
  t.equal(node.status(1), 'DOWN');
  node.clock.advance(10_000);
  t.equal(node.status(1), 'gone', 'with no answer the lease ends');
  const sent = node.probes.length;
  node.clock.advance(20_000);
  t.equal(node.probes.length, sent, 'and so do the probes');
});

t.test('registering again neither hides a failure nor beats the floor on intervals', async (t) => {
  const node = fleet(1);
  node.network = () => 'unhealthy';
  node.clock.advance(6100);
  const sent = node.probes.length;
  const seen = new Set();
  for (let round = 0; round < 100; round++) {
    seen.add(node.add(1).instance.status);
    node.clock.advance(10);
  }
  t.strictSame([...seen], ['DOWN']);
  t.ok(node.probes.length - sent <= 11);
  t.equal(node.add(1, { failures: 3 }).instance.status, 'DOWN', 'nor does a changed check');
  node.network = () => 'passed';
  node.add(1);
  node.clock.advance(210);
  t.equal(node.status(1), 'UP', 'one that has restarted is back at once');
});

t.test('a failing check stays the reason when another service has the same address', async (t) => {
  const node = fleet(1);
  node.network = () => 'refused';
  node.clock.advance(8000);
  const instance = instanceAt({ port: 1 }, { service: 'billing' });
  node.registry.register({ instance, durationMs: 9000, renewalIntervalMs: 3000 });
  const lease = node.registry.get('orders', 'i1');
  t.strictSame([lease.supplanted, reasonOf(lease)], [true, 'its check failed: refused (TCP connect)']);
});

t.test('probes are spread, and bounded in number and in rate', async (t) => {
  const node = fleet(200, { checks: { maxConcurrent: 8, maxPerSecond: 100 } });
  const inSecond = (second) => node.probes.filter(({ atMs }) => Math.floor(atMs / 1000) === second).length;
  t.ok(inSecond(0) <= 102, `${inSecond(0)} in the first second`);
  node.clock.advance(14_000);
  const later = [15, 16, 17, 18, 19].map(inSecond);
  t.equal(
    later.reduce((sum, count) => sum + count),
    200,
    'each once in an interval',
  );
  t.ok(Math.max(...later) < 60, `${later} in each second`);

  node.network = (port) => (port > 100 ? 'silent' : 'passed');
  node.clock.advance(120_000);
  t.equal(node.mostOpen, 8);
  t.equal(node.statuses(100), 'UP', 'those that hang cost the others no lease');
  t.notMatch(
    range(100)
      .map((port) => node.status(port + 100))
      .join(),
    'UP',
  );
});

t.test('a node that reaches nobody doubts itself', async (t) => {
  for (const outcome of ['silent', 'refused']) {
    const node = fleet(20);
    const { revision } = node.registry.log;
    node.network = () => outcome;
    node.clock.advance(120_000);
    t.equal(node.statuses(20), 'UP', outcome);
    t.match(node.checks.state.doubt, 'reach none of 20 instances');
    node.network = (port) => (port === 7 ? outcome : 'passed');
    node.clock.advance(14_000);
    t.equal(node.checks.state.doubt, null);
    t.equal(
      node.registry.log.at(revision + 1).lease.instance.port,
      7,
      'the one that died meanwhile is found',
    );
    t.notOk(node.registry.log.at(revision + 2)?.kind === 'modified', 'and no other');
  }
});

t.test('a doubt has its limits', async (t) => {
  const lasting = fleet(20, { selfPreservation: { maxPause: '1m' } });
  lasting.network = () => 'silent';
  lasting.clock.advance(75_000);
  t.equal(lasting.statuses(20), 'DOWN', 'it ends after maxPause');

  const cases = [
    ['self-preservation is off', fleet(20, { selfPreservation: { enabled: false } }), 20, () => 'silent'],
    ['a few refuse', fleet(3), 3, () => 'refused'],
    ['there is only one', fleet(1), 1, () => 'silent'],
    ['one still answers', fleet(20, {}, { lease: 60_000 }), 19, (port) => (port < 20 ? 'silent' : 'passed')],
    ['they answer that they are unwell', fleet(20), 20, () => 'unhealthy'],
  ];
  for (const [name, node, count, network] of cases) {
    node.network = network;
    node.clock.advance(9500);
    if (name === 'one still answers') node.clock.advance(10_000);
    t.equal(node.statuses(count), 'DOWN', name);
  }
});

t.test('a lone death is confirmed by asking the others, whatever their intervals', async (t) => {
  const node = startNode();
  for (const port of range(10)) node.add(port, { interval: port === 1 ? 1000 : 3_600_000 });
  node.clock.advance(2000);
  node.network = (port) => (port === 1 ? 'refused' : 'passed');
  node.clock.advance(2200);
  t.equal(node.status(1), 'DOWN');
});

t.test("this node's want of sockets counts against nobody", async (t) => {
  const node = fleet(1);
  node.network = () => 'unsent';
  node.clock.advance(60_000);
  t.equal(node.status(1), 'UP');
});

t.test("Eureka's clients", async (t) => {
  const node = startNode({ checkEureka: true });
  const add = (port, enabled = true) => {
    const eureka = { ipAddr: '127.0.0.1', port: { number: port, enabled }, securePort: { enabled: false } };
    const instance = instanceAt({ port }, { eureka });
    node.registry.register({ instance, durationMs: 90_000, renewalIntervalMs: 30_000 });
  };
  for (const port of range(4)) add(port, port !== 4);
  node.network = (port) => (port === 3 ? 'silent' : 'passed');
  node.clock.advance(10_000);
  node.network = (port) => ['passed', 'refused', 'silent', 'refused'][port - 1];
  node.clock.advance(3200);
  t.strictSame(
    range(4).map(node.status),
    ['UP', 'DOWN', 'UP', 'UP'],
    'not one never reached, or with no port',
  );
  node.registry.renew('orders', 'i2');
  t.equal(node.status(2), 'DOWN', 'a heartbeat does not undo a probe');
  node.registry.register({ instance: instanceAt({ port: 2 }), durationMs: 9000, renewalIntervalMs: 3000 });
  t.equal(node.status(2), 'UP', 'but a successor that nobody probes inherits no verdict');
  node.clock.advance(80_000);
  t.equal(node.status(1), 'gone', 'and a probe is no heartbeat');
});

t.test('in a cluster', async (t) => {
  /** Each node has a table of its own with the same instances, and notices arrive at once. */
  function startCluster(options = [{}, {}, {}]) {
    const clock = new ManualClock();
    const listeners = new Map();
    const nodes = options.map((each, index) => {
      const name = `n${index}`;
      const others = () => [...listeners.keys()].filter((other) => other !== name);
      const cluster = {
        others,
        isCutOff: () => false,
        listen: (listener) => listeners.set(name, listener),
        tell: (notice) => others().map((other) => listeners.get(other)(notice, name)),
      };
      return startNode(each, { clock, cluster, name });
    });
    clock.advance(1000);
    for (const node of nodes) for (const port of range(60)) node.add(port, { lease: 3_600_000 });
    clock.advance(6000);
    const shares = () => nodes.map(({ checks }) => checks.state.probed);
    return { clock, nodes, shares };
  }

  t.test('one node probes each instance, and the others take over', async (t) => {
    const { clock, nodes, shares } = startCluster([{}, {}, {}, { checks: false }]);
    const ports = nodes.flatMap(({ probes }) => [...new Set(probes.map(({ port }) => port))]);
    t.strictSame(
      ports.toSorted((a, b) => a - b),
      range(60),
    );
    t.ok(Math.min(...shares().slice(0, 3)) >= 10, `${shares()}`);
    t.equal(shares()[3], 0, 'none for a node whose probes are off');
    nodes[0].checks.close();
    clock.advance(3000);
    t.equal(shares()[1] + shares()[2], 60);
  });

  t.test('a node that doubts itself gives way, until its network is back', async (t) => {
    const { clock, nodes, shares } = startCluster();
    const before = shares();
    nodes[0].network = () => 'silent';
    clock.advance(400_000);
    t.equal(shares()[1] + shares()[2], 60);
    t.equal(nodes[0].statuses(60), 'UP', 'also after maxPause, since others can judge');
    nodes[0].network = () => 'passed';
    clock.advance(8000);
    t.strictSame(shares(), before);
  });
});
