import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import t from 'tap';
import { systemClock } from '#core/clock.js';
import { paths, toInstanceDocument } from '#core/protocol.js';
import { until } from '#harness/until.js';
import { startRelay, testDiscovery, testRegistry } from '../../support/discovery.js';

const SERVICES = ['orders', 'users', 'billing'];
const service = fc.constantFrom(...SERVICES);
const target = { service, id: fc.constantFrom('a', 'b', 'ü/1') };
const status = fc.constantFrom('UP', 'DOWN', 'OUT_OF_SERVICE');
const step = (kind, weight, fields = {}) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), ...fields }),
});

const steps = fc.array(
  fc.oneof(
    step('register', 8, { ...target, status, note: fc.string({ unit: 'grapheme' }) }),
    step('remove', 6, target),
    step('override', 2, { ...target, status }),
    step('cut', 2),
    step('cutMidway', 3, { bytes: fc.nat(900) }),
    step('freeze', 3),
    step('want', 4, {
      service: fc.oneof(
        service,
        fc.nat().map((n) => `absent-${n}`),
      ),
    }),
    step('catchUp', 2),
    step('restart', 1),
  ),
  { minLength: 10, maxLength: 30 },
);

/** Reconnects at once, and keeps its real patience. */
const eager = { ...systemClock, after: (ms, task) => systemClock.after(ms <= 2000 ? 1 : ms, task) };
const byId = (instances = []) => instances.map(toInstanceDocument).sort((a, b) => a.id.localeCompare(b.id));

/** Plays the steps, and gives all that the watcher sent. Fails if it does not come to agree. */
async function play(scope, script) {
  let registry = await testRegistry(scope);
  const relay = await startRelay(scope, registry.port);
  const discovery = testDiscovery(scope, { url: relay.url, restartGrace: 0 }, { clock: eager });
  await Promise.all(SERVICES.flatMap((name) => [registry.add(name, 'a'), registry.add(name, 'b')]));
  const wanted = new Set(['orders']);
  await discovery.want('orders');

  const cut = () => {
    relay.cut();
    relay.frozen = false;
  };
  const catchUp = async () => {
    if (relay.frozen) cut();
    const { services } = await registry.send('GET', paths.services);
    const truth = (name) => byId(services.find((listed) => listed.name === name)?.instances);
    const agrees = (name) =>
      isDeepStrictEqual(byId(discovery.instances(name)), wanted.has(name) ? truth(name) : []);
    await until(() => discovery.state().connected && SERVICES.every(agrees), {
      intervalMs: 1,
      timeoutMs: 10_000,
    });
  };
  const actions = {
    register: ({ service, id, status, note }) => registry.add(service, id, { status, metadata: { note } }),
    remove: ({ service, id }) => registry.remove(service, id),
    override: ({ service, id, status }) => registry.send('PUT', paths.override(service, id), { status }),
    cut,
    cutMidway: ({ bytes }) => relay.cutAfter(bytes),
    freeze: () => Object.assign(relay, { frozen: true }),
    want: ({ service }) => void (wanted.add(service) && discovery.want(service)),
    catchUp,
    async restart() {
      const old = registry;
      registry = await testRegistry(scope);
      relay.port = registry.port;
      cut();
      await old.close();
    },
  };
  for (const action of script) await actions[action.kind](action);
  await catchUp();
  return relay.sent;
}

t.test(
  "through any mix of changes, cuts and resumes, a watcher ends with the registry's exact state",
  async (t) => {
    let sent = '';
    const property = fc.asyncProperty(steps, async (script) => {
      const endings = [];
      try {
        sent += await play({ teardown: (end) => endings.unshift(end) }, script);
      } finally {
        for (const end of endings) await end();
      }
    });
    await fc.assert(property, { seed: 20_260_101, numRuns: 20, endOnFailure: true });
    t.match(sent, /position=/, 'some streams resumed');
    t.match(sent, /services=orders%2C/, 'some streams widened');
  },
);
