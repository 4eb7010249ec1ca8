import { paths } from '#core/protocol.js';
import { until } from '#harness/until.js';

/**
 * What every registry does, whatever keeps it. `nodes` are three views of one registry: the same node three
 * times, or three nodes of a cluster. The cases run side by side, each on a service of its own.
 */
export function registryBehaviour(t, [first, second, third]) {
  const sees = (service, id, check) => until(async () => check(await third.get(service, id)));
  t.jobs = 10;

  t.test('every node knows who did what, and what callers report', async (t) => {
    await first.register('blamed', 'a', { status: 'DOWN', reason: 'disk full' });
    await sees('blamed', 'a', ({ reason }) => reason === 'disk full');
    await first.register('blamed', 'a');
    await sees('blamed', 'a', ({ status }) => status === 'UP');
    await first.override('blamed', 'a', 'OUT_OF_SERVICE');
    await sees('blamed', 'a', ({ reason }) => reason === 'an override by 127.0.0.1');
    const { events } = (await third.send('GET', `${paths.events}?service=blamed&instance=a`)).body;
    t.strictSame(
      events.map(({ message, by }) => `${message} (${by})`),
      [
        'was overridden to OUT_OF_SERVICE (127.0.0.1)',
        'went UP (127.0.0.1)',
        'registered as DOWN: disk full (127.0.0.1)',
      ],
    );
    const services = [{ service: 'blamed', calls: 5, errors: 1 }];
    for (const [process, node] of Object.entries({ first, second })) {
      await node.send('POST', paths.reports('blamer'), { process, periodMs: 5000, services });
    }
    const callers = async () => (await third.send('GET', paths.service('blamed'))).body.callers;
    await until(async () => (await callers())[0]?.processes === 2);
    t.match(await callers(), [{ caller: 'blamer', calls: 10, errors: 2 }]);
  });

  t.test('registers on one node, renews on another and is watched on a third', async (t) => {
    const watch = await third.watch({ services: ['cart'] });
    await watch.next('synced');
    const fields = {
      host: 'cart.internal',
      port: 8443,
      secure: true,
      zone: 'b',
      weight: 2,
      metadata: { v: '2' },
    };
    t.equal((await first.register('Cart', 'a', fields)).status, 201);
    t.strictSame((await watch.next('put')).data, {
      id: 'a',
      service: 'cart',
      status: 'UP',
      suspect: false,
      ...fields,
    });
    await until(async () => (await second.renew('CART', 'a')).status === 204);
    t.equal((await second.register('cart', 'a', { status: 'DOWN' })).status, 200);
    t.equal((await watch.next('put')).data.status, 'DOWN');
    t.equal((await second.cancel('cart', 'a')).status, 204);
    t.strictSame((await watch.next('remove')).data, { service: 'cart', id: 'a', reason: 'cancelled' });
    t.equal((await third.renew('cart', 'a')).status, 404);
    t.equal((await third.send('GET', paths.service('cart'))).status, 404);
  });

  t.test(
    'an override survives heartbeats and re-registration, and lifting it restores the own status',
    async (t) => {
      await first.register('stock', 'a');
      t.match((await first.override('stock', 'a', 'OUT_OF_SERVICE')).body, {
        status: 'OUT_OF_SERVICE',
        ownStatus: 'UP',
      });
      await first.renew('stock', 'a');
      await second.register('stock', 'a', { port: 3001 });
      await sees('stock', 'a', ({ port, status }) => port === 3001 && status === 'OUT_OF_SERVICE');
      t.match((await third.override('stock', 'a', null)).body, { status: 'UP', override: null });
    },
  );

  t.test('an override ends with its instance', async (t) => {
    await first.register('mail', 'a');
    await first.override('mail', 'a', 'OUT_OF_SERVICE');
    await first.cancel('mail', 'a');
    await first.register('mail', 'a', { port: 3001 });
    await sees('mail', 'a', ({ port }) => port === 3001);
    t.equal((await third.get('mail', 'a')).status, 'UP');
  });

  t.test('metadata is merged, and names like __proto__ are ordinary', async (t) => {
    await first.register('__proto__', 'constructor', { metadata: { old: '1', kept: 'é\n<b>' } });
    await first.send('PATCH', paths.metadata('__proto__', 'constructor'), '{"__proto__":"x","old":null}');
    await sees('__proto__', 'constructor', ({ metadata }) => !('old' in metadata));
    const { metadata } = await third.get('__proto__', 'constructor');
    t.equal(JSON.stringify(metadata), '{"kept":"é\\n<b>","__proto__":"x"}');
  });

  t.test('a lease that stops renewing ends, and one that renews elsewhere does not', async (t) => {
    const watch = await third.watch({ services: ['lease'] });
    await first.register('lease', 'kept', { lease: '1500ms' });
    const heartbeats = setInterval(() => second.renew('lease', 'kept').catch(() => {}), 100);
    t.teardown(() => clearInterval(heartbeats));
    await first.register('lease', 'gone', { lease: '1800ms' });
    t.strictSame((await watch.next('remove')).data, { service: 'lease', id: 'gone', reason: 'evicted' });
    t.equal((await third.get('lease', 'kept')).status, 'UP');
  });

  t.test('a drain ends when watchers on every node have acknowledged it', async (t) => {
    await first.register('pay', 'a');
    const watch = await third.watch({ services: ['pay'], acknowledge: true });
    await third.watch({ services: ['pay'] });
    await third.watch({ services: ['another'], acknowledge: true });
    const { watcher } = (await watch.next('hello')).data;
    let answer;
    const draining = first.drain('pay', 'a').then(({ body }) => (answer = body));
    const { ticket } = (await watch.next('drain')).data;
    t.equal(watch.events().findLast(({ name }) => name === 'put').data.status, 'OUT_OF_SERVICE');
    await second.send('POST', paths.acknowledge(watcher));
    await first.status();
    t.equal(answer, undefined, 'an answer to a ping does not count');
    await second.send('POST', paths.acknowledge(watcher, ticket));
    t.strictSame(await draining, { acknowledged: true });
  });

  t.test('a dropped presence makes a suspect, and a heartbeat clears it', async (t) => {
    await first.register('crash', 'moved');
    await first.register('crash', 'dead');
    await sees('crash', 'dead', ({ status }) => status === 'UP');
    (await first.presence('crash', 'moved')).drop();
    await second.presence('crash', 'moved');
    (await first.presence('crash', 'dead')).drop();
    await sees('crash', 'dead', ({ suspect }) => suspect);
    t.equal((await third.get('crash', 'moved')).suspect, false);
    await second.renew('crash', 'dead');
    await sees('crash', 'dead', ({ suspect }) => suspect === false);
  });
}
