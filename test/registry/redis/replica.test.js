import t from 'tap';
import { registrySchema } from '#core/settings/schema/registry.js';
import { redisAddress } from '#registry/redis/address.js';
import { Replica } from '#registry/redis/replica.js';
import { Stamps } from '#registry/redis/stamps.js';
import { Registry } from '#registry/table/registry.js';
import { ManualClock, seededRandom } from '../../support/clock.js';
import { memoryLogger } from '../../support/log.js';

/** A table and its replica, without Redis: the test carries cells between them. */
function replicaOn(clock, skewMs = 0) {
  const logger = memoryLogger();
  const registry = new Registry(registrySchema.parse({}), clock, logger);
  const stamps = new Stamps(clock);
  stamps.setRedisTime(clock.wallMs() + skewMs);
  const replica = new Replica(registry, stamps, logger);
  registry.log.subscribe((change) => change.origin === 'store' || replica.note(change));
  const register = (id, port = 1) => {
    const fields = {
      host: 'h',
      secure: false,
      status: 'UP',
      suspect: false,
      zone: null,
      weight: 1,
      metadata: {},
    };
    registry.register({
      instance: { id, service: 's', port, ...fields },
      durationMs: 864e5,
      renewalIntervalMs: 5e3,
    });
  };
  const summary = () =>
    Array.from(registry.leases(), ({ instance: { id, port, status } }) => `${id}:${port}=${status}`)
      .sort()
      .join(' ');
  return { registry, replica, logger, register, summary };
}

t.test(
  'replicas agree after any mix of writes, however cells are delayed, reordered and repeated',
  async (t) => {
    const disagreements = [];
    let survivors = 0;
    for (let seed = 1; seed <= 200; seed++) {
      const random = seededRandom(seed);
      const pick = (items) => items[Math.floor(random() * items.length)];
      const clock = new ManualClock();
      const nodes = [0, 40, -40].map((skewMs) => replicaOn(clock, skewMs));
      const published = [];
      for (let step = 1; step <= 80; step++) {
        const { registry, replica, register } = pick(nodes);
        const id = pick(['a', 'b', 'c']);
        pick([
          () => register(id, step),
          () => registry.cancel('s', id),
          () => registry.remove('s', id, 'evicted', 'registry'),
          () => registry.setOverride('s', id, pick(['DOWN', 'OUT_OF_SERVICE', null])),
          () => registry.setOwnStatus('s', id, 'OUT_OF_SERVICE'),
          () => published.push(...replica.takeUnsent()),
          () => replica.merge(published.filter(() => random() < 0.5)),
          () => clock.advance(10),
        ])();
      }
      // A node that still hears an instance answers its eviction, which takes another round.
      do {
        for (const { replica } of nodes) published.push(...replica.takeUnsent());
        for (const { replica } of nodes) replica.merge(published.toSorted(() => random() - 0.5));
      } while (nodes.some(({ replica }) => replica.hasUnsent));
      if (new Set(nodes.map(({ summary }) => summary())).size > 1) disagreements.push(seed);
      survivors += nodes[0].registry.size;
    }
    t.strictSame(disagreements, []);
    t.ok(survivors > 100, 'and not merely on an empty list');
  },
);

t.test('an eviction loses to a registration that the evicting node had not seen', async (t) => {
  const clock = new ManualClock();
  const [a, b] = [replicaOn(clock), replicaOn(clock)];
  a.register('x');
  b.replica.merge(a.replica.takeUnsent());
  a.register('x', 2);
  clock.advance(1_000);
  b.registry.remove('s', 'x', 'evicted', 'registry');
  a.replica.merge(b.replica.takeUnsent());
  b.replica.merge(a.replica.takeUnsent());
  t.strictSame([a.summary(), b.summary()], ['x:2=UP', 'x:2=UP']);
});

t.test('removals are forgotten after an hour, but a lifted override is not', async (t) => {
  const clock = new ManualClock();
  const { registry, replica, register, summary } = replicaOn(clock);
  for (const id of ['gone', 'kept']) register(id);
  registry.setOverride('s', 'kept', 'DOWN');
  const backup = new Map(replica.takeUnsent());
  registry.setOverride('s', 'kept', null);
  registry.cancel('s', 'gone');
  replica.reconcile(backup);
  t.strictSame([summary(), replica.purge()], ['kept:1=UP', []]);
  clock.advance(3_600_001);
  t.strictSame(
    replica.purge().map(([field]) => field),
    ['r:s/gone'],
  );
  replica.reconcile(backup);
  t.equal(registry.get('s', 'kept').override, null);
});

t.test('an unreadable cell is skipped with a warning', async (t) => {
  const { replica, register, summary, logger } = replicaOn(new ManualClock());
  register('a');
  replica.merge([
    ['r:s/a', 'zzz'],
    ['o:s/a', `${'9'.repeat(23)} {"not":"a status"}`],
  ]);
  t.equal(summary(), 'a:1=UP');
  t.equal(logger.lines.filter(({ level }) => level === 'warn').length, 2);
});

t.test('Redis URLs are read, and a bad one is refused without showing its password', async (t) => {
  t.has(await redisAddress('rediss://app:p%40ss@[::1]/2', {}), {
    host: '::1',
    port: 6379,
    username: 'app',
    password: 'p@ss',
    db: 2,
    tls: {},
  });
  t.has(await redisAddress('redis+sentinel://:pw@a:1,b/main/3', {}), {
    sentinels: [
      { host: 'a', port: 1 },
      { host: 'b', port: 26_379 },
    ],
    name: 'main',
    password: 'pw',
    db: 3,
  });
  for (const url of [
    'redis://:hunter2@a,b',
    'redis://:hunter2@a/x',
    'redis+sentinel://:hunter2@a',
    'redis://:hunter2%@a',
    'redis://:hunter2@a:99999',
  ]) {
    await t.rejects(redisAddress(url, {}), {
      code: 'WAYPOST_SETTINGS',
      message: /^registry\.redis: (?!.*hunter2)/,
    });
  }
});

t.test("a probe's verdict undoes no write that its node had yet to see", async (t) => {
  const writes = [
    [(node) => node.registry.cancel('s', 'a'), ''],
    [(node) => node.register('a', 2), 'a:2=UP'],
    [() => {}, 'a:1=DOWN'],
  ];
  for (const [write, outcome] of writes) {
    const clock = new ManualClock();
    const [prober, other] = [replicaOn(clock), replicaOn(clock)];
    other.register('a');
    prober.replica.merge(other.replica.takeUnsent());
    clock.advance(10);
    write(other);
    clock.advance(10);
    prober.registry.setCheckFailure(prober.registry.get('s', 'a'), 'refused');
    const cells = [prober, other].flatMap(({ replica }) => replica.takeUnsent());
    for (const { replica } of [prober, other]) replica.merge(cells);
    t.strictSame([prober.summary(), other.summary()], [outcome, outcome]);
  }
});
