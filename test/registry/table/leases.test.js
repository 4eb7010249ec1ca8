import { Writable } from 'node:stream';
import t from 'tap';
import { registrySchema } from '#core/settings/schema/registry.js';
import { alone } from '#registry/table/cluster.js';
import { Registry } from '#registry/table/registry.js';
import { Watchers } from '#registry/watch/watchers.js';
import { ManualClock } from '../../support/clock.js';
import { memoryLogger } from '../../support/log.js';
import { parseEvents } from '../support.js';

/** A registry on a hand-moved clock. Instances in `alive` renew every five seconds, each in its own second. */
function fleet(count, options = {}) {
  const clock = new ManualClock();
  const registry = new Registry(registrySchema.parse(options), clock, memoryLogger());
  const alive = new Set();
  const add = (id, { durationMs = 15_000, status = 'UP', ...more } = {}) => {
    const address = { host: 'h', port: 1, secure: false, zone: null, weight: 1, metadata: {} };
    const instance = { id: String(id), service: 's', status, suspect: false, ...address };
    alive.add(id);
    return registry.register({ instance, durationMs, renewalIntervalMs: 5_000, ...more });
  };
  const run = (seconds) => {
    for (let i = 0; i < seconds; i++) {
      clock.advance(1_000);
      const turn = Math.floor(clock.nowMs() / 1_000) % 5;
      for (const id of alive) if (id % 5 === turn) registry.renew('s', String(id));
    }
  };
  for (let id = 0; id < count; id++) add(id);
  run(5);
  return { clock, registry, alive, add, run };
}

t.test('a 10-second lease ends after 10 seconds and one sweep, not 20', async (t) => {
  const { clock, registry, add } = fleet(0);
  add(1, { durationMs: 10_000 });
  clock.advance(4_050);
  registry.renew('s', '1');
  clock.advance(9_999);
  t.equal(registry.size, 1);
  clock.advance(201);
  t.equal(registry.size, 0);
  t.equal(registry.log.at(2).kind, 'evicted', 'a heartbeat is no change');
});

t.test('neither a stall of the registry nor a jump of the wall clock evicts anyone', async (t) => {
  const { clock, registry, alive, run } = fleet(3, { selfPreservation: { enabled: false } });
  clock.stall(600_000);
  clock.wallMs = () => 9e12;
  alive.delete(0);
  run(5);
  t.equal(registry.size, 3);
  run(11);
  t.equal(registry.size, 2, 'the one that died meanwhile goes after the rest of its lease');
});

t.test('an older record does not replace a newer one, but restarts the lease', async (t) => {
  const { clock, registry, add } = fleet(0);
  add(1, { dirtyAt: 200 });
  clock.advance(14_000);
  add(1, { dirtyAt: 100, status: 'STARTING' });
  clock.advance(14_000);
  t.equal(registry.get('s', '1').instance.status, 'UP');
});

t.test('an override of UP does not hide that an instance is DOWN', async (t) => {
  const { registry, add } = fleet(1);
  registry.setOverride('s', '0', 'UP');
  t.equal(add(0, { status: 'DOWN' }).instance.status, 'DOWN');
  t.equal(add(0, { status: 'OUT_OF_SERVICE' }).instance.status, 'UP');
});

t.test('one loss never triggers self-preservation', async (t) => {
  for (const count of [1, 2, 3]) {
    const { registry, alive, run } = fleet(count);
    alive.delete(0);
    run(16);
    t.equal(registry.size, count - 1);
  }
});

t.test('deaths one after another are evicted on time, down to the last', async (t) => {
  const { registry, alive, run } = fleet(3);
  for (const id of [0, 1, 2]) {
    alive.delete(id);
    run(12);
    t.notOk(registry.selfPreservation.active);
  }
  run(6);
  t.equal(registry.size, 0);
});

t.test('instances that are killed and replaced never trigger it, even all at once', async (t) => {
  for (const [atOnce, everySeconds] of [
    [1, 1],
    [1, 2],
    [3, 6],
    [3, 20],
  ]) {
    const { registry, alive, add, run } = fleet(3);
    let paused = false;
    for (let id = 3; id < 90; id++) {
      alive.delete(id - 3);
      add(id);
      for (let second = 0; second < everySeconds && (id + 1) % atOnce === 0; second++) {
        run(1);
        paused ||= registry.selfPreservation.active;
      }
    }
    run(16);
    t.strictSame([paused, registry.size], [false, 3], `${atOnce} every ${everySeconds} s`);
  }
});

for (const count of [3, 30_000]) {
  t.test(
    `when most of ${count} stop together, eviction pauses, says why, and resumes on recovery`,
    async (t) => {
      const { registry, alive, run } = fleet(count);
      const lost = (count * 2) / 3;
      for (let id = 0; id < lost; id++) alive.delete(id);
      run(20);
      t.equal(registry.size, count);
      t.match(registry.selfPreservation, { active: true, reason: `${lost} of ${count} instances stopped` });
      for (let id = 1; id < lost; id++) alive.add(id);
      run(6);
      t.strictSame(
        [registry.selfPreservation.active, registry.size],
        [false, count],
        'latecomers get their turn',
      );
      run(15);
      t.equal(registry.size, count - 1);
    },
  );
}

t.test('the pause is bounded, and longer leases of the same outage start no second one', async (t) => {
  const { registry, alive, add, run } = fleet(3, { selfPreservation: { maxPause: '1m' } });
  for (const id of [3, 4]) add(id, { durationMs: 90_000 });
  run(5);
  alive.clear();
  run(70);
  t.equal(registry.size, 5);
  run(6);
  t.equal(registry.size, 2);
  run(15);
  t.equal(registry.size, 0);
});

t.test('with self-preservation off, all are evicted on time', async (t) => {
  const { registry, alive, run } = fleet(3, { selfPreservation: { enabled: false } });
  alive.clear();
  run(16);
  t.equal(registry.size, 0);
});

/** A watcher whose reader takes nothing until `release` is called. */
function stalledWatcher({ registry, clock }) {
  let text = '';
  let held;
  let stalled = true;
  const output = new Writable({
    decodeStrings: false,
    write(piece, _encoding, done) {
      text += piece;
      if (stalled) held = done;
      else done();
    },
  });
  new Watchers(registry, alone, clock).add({}, output);
  const release = async () => {
    stalled = false;
    held();
    await new Promise(setImmediate);
    return parseEvents(text);
  };
  return { output, release };
}

t.test('a slow reader holds one piece of memory, and then gets everything in order', async (t) => {
  const world = fleet(3_000);
  const { output, release } = stalledWatcher(world);
  for (let id = 0; id < 3_000; id++) world.registry.cancel('s', String(id));
  await new Promise(setImmediate);
  t.ok(output.writableLength < 140_000, `${output.writableLength} buffered`);
  const events = await release();
  const pieces = events.filter(({ name }) => name === 'snapshot');
  t.ok(pieces.length > 1);
  t.equal(pieces.flatMap(({ data }) => data.instances).length, 3_000);
  t.strictSame(
    events.slice(pieces.length + 2).map(({ data }) => Number(data.id)),
    [...Array(3_000).keys()],
  );
});

t.test('a reader that falls off the log is cut off, and cannot resume', async (t) => {
  const world = fleet(1_000);
  const position = world.registry.log.position();
  const { output, release } = stalledWatcher(world);
  for (let i = 0; i < 20_001; i++) world.add(1);
  await release();
  t.ok(output.destroyed);
  t.equal(world.registry.log.resume(position), undefined);
});

t.test('a reader that takes nothing for three pings is cut off', async (t) => {
  const world = fleet(1_000);
  const { output } = stalledWatcher(world);
  world.run(14);
  t.notOk(output.destroyed);
  world.run(1);
  t.ok(output.destroyed);
});
