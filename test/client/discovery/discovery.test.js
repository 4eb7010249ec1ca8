import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import t from 'tap';
import { EventParser } from '#core/event-parser.js';
import { paths, SILENCE_LIMIT_MS } from '#core/protocol.js';
import { freePort, Program } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { makeCertificates } from '../../support/certificates.js';
import { ManualClock } from '../../support/clock.js';
import { ids, startRelay, testDiscovery, testRegistry } from '../../support/discovery.js';
import { memoryLogger } from '../../support/log.js';
import { startEcho, startServer } from '../../support/servers.js';

const deadUrl = async () => `http://127.0.0.1:${await freePort()}`;
const instance = (id, service = 'orders') => ({
  ...{ id, service, host: '127.0.0.1', port: 1, secure: false, status: 'UP' },
  ...{ suspect: false, zone: null, weight: 1, metadata: {} },
});

/** A Discovery on a manual clock, whose registry is the test itself. */
async function fedByHand(t, settings = {}) {
  const clock = new ManualClock();
  let sink;
  const source = (context) => {
    sink = context.sink;
    return { follow: () => sink.lost(new Error('Not yet.')), close() {} };
  };
  const logger = memoryLogger();
  const discovery = testDiscovery(t, settings, { clock, source, logger });
  await discovery.wantAll();
  const snapshot = (epoch, epochAgeMs, ...names) =>
    sink.replace({ scope: 'all', epoch, epochAgeMs, instances: names.map((id) => instance(id)) });
  return { discovery, clock, logger, sink, snapshot, known: () => ids(discovery.instances('orders')) };
}

t.test('follows only the services asked for, on one stream, and is told of changes', async (t) => {
  const registry = await testRegistry(t);
  await Promise.all([
    registry.add('orders', 'a'),
    registry.add('users', 'u'),
    registry.add('__proto__', 'p'),
  ]);
  const discovery = testDiscovery(t, registry.url);
  const changed = [];
  discovery.onChange(() => {
    throw new Error('a faulty listener');
  });
  discovery.onChange((service) => changed.push(service));
  await Promise.all([discovery.want('orders'), discovery.want('absent'), discovery.want('users,x')]);
  t.same(discovery.services(), ['orders']);

  const before = discovery.instances('orders');
  await discovery.want('__proto__');
  t.same(ids(discovery.instances('__proto__')), ['p']);
  t.equal(discovery.instances('orders'), before, 'a snapshot that changes nothing keeps the array');
  await until(async () => (await registry.send('GET', paths.status)).watchers === 1);

  await registry.remove('orders', 'a');
  await until(() => discovery.instances('orders').length === 0);
  t.same(changed, ['orders', '__proto__', 'orders']);
  t.equal(discovery.instances('absent'), undefined, 'never seen is not the same as empty');
});

t.test('follows everything once the names would not fit in a URL', async (t) => {
  const registry = await testRegistry(t);
  await registry.add('unasked', 'a');
  const discovery = testDiscovery(t, registry.url);
  await Promise.all(Array.from({ length: 3000 }, (_, index) => discovery.want(`service-${index}`)));
  t.same(discovery.services(), ['unasked']);
});

t.test('an unreachable registry: tries the other addresses, keeps the list and tells its age', async (t) => {
  const [first, second] = await Promise.all([testRegistry(t), testRegistry(t)]);
  const failing = await startServer(t, (_request, response) =>
    response.writeHead(503).end('{"message":"Full."}'),
  );
  await Promise.all([first.add('orders', 'a'), second.add('orders', 'a'), second.add('orders', 'b')]);
  const clock = new ManualClock();
  const logger = memoryLogger();
  const discovery = testDiscovery(t, [await deadUrl(), failing.url, first.url, second.url], {
    clock,
    logger,
  });
  const eventually = (check) => until(() => check() || clock.advance(100));
  t.same(discovery.state(), { connected: false, ageMs: null, problem: null });
  await discovery.want('orders');
  t.same(ids(discovery.instances('orders')), ['a']);

  await first.close();
  await eventually(() => discovery.instances('orders').length === 2);
  await second.close();
  await eventually(() => !discovery.state().connected);
  const { ageMs } = discovery.state();
  clock.advance(3_600_000);
  t.same(ids(discovery.instances('orders')), ['a', 'b']);
  t.equal(discovery.state().ageMs, ageMs + 3_600_000);
  t.match(discovery.state().problem, /connection refused/);
  t.match(discovery.state().problem, /answered 503: Full\)/);
  t.equal(logger.lines.filter(({ level }) => level === 'warn').length, 1);
});

t.test('a registry that falls silent is given up on, and the stream resumes from its position', async (t) => {
  const registry = await testRegistry(t);
  const [silent, healthy] = await Promise.all([startRelay(t, registry.port), startRelay(t, registry.port)]);
  const clock = new ManualClock();
  const discovery = testDiscovery(t, [silent.url, healthy.url], { clock });
  await discovery.wantAll();
  silent.frozen = true;
  await registry.add('orders', 'a');
  clock.advance(SILENCE_LIMIT_MS);
  await until(() => discovery.instances('orders') ?? clock.advance(10));
  t.match(healthy.sent, /GET \/v1\/watch\?position=/);
});

t.test('answers pings, so that the registry keeps the stream', async (t) => {
  const clock = new ManualClock();
  const relay = await startRelay(t, (await testRegistry(t, { clock })).port);
  await testDiscovery(t, relay.url).wantAll();
  clock.advance(SILENCE_LIMIT_MS / 3);
  t.ok(await until(() => /POST \/v1\/watchers\/[^/]+\/acknowledge HTTP/.test(relay.sent)));
});

t.test('a first call waits at most 3 s for a registry that hangs', async (t) => {
  const { url } = await startServer(t, () => undefined);
  const clock = new ManualClock();
  const discovery = testDiscovery(t, { url, requestTimeout: '1h' }, { clock });
  const wanted = discovery.want('orders');
  clock.advance(3000);
  await wanted;
  t.equal(discovery.state().connected, false);
});

t.test('says why a server cannot be watched', async (t) => {
  const guarded = await testRegistry(t, { access: { accounts: { reader: { token: 'right' } } } });
  const website = await startServer(t, (_request, response) => response.end('<html>'));
  const garbled = await startServer(t, (_request, response) => response.end('event: hello\ndata: {}\n\n'));
  const problemWith = async (settings) => {
    const discovery = testDiscovery(t, settings);
    await discovery.wantAll();
    return discovery.state().problem;
  };
  t.match(await problemWith({ url: guarded.url, token: 'wrong' }), /refused to be watched \(401\)/);
  t.equal(await problemWith({ url: guarded.url, token: 'right' }), null);
  t.match(await problemWith(website.url), /not a watch stream/);
  t.match(await problemWith(garbled.url), /malformed event/);
  t.throws(() => testDiscovery(t, [website.url, `${website.url}/eureka`]), /every URL ends in \/eureka/);
});

t.test('trusts an HTTPS registry only with its authority', async (t) => {
  const { certFile, keyFile, caFile } = await makeCertificates(t);
  const { url } = await testRegistry(t, { tls: { cert: certFile, key: keyFile } });
  const [trusting, wary] = [testDiscovery(t, { url, ca: caFile }), testDiscovery(t, url)];
  await Promise.all([trusting.wantAll(), wary.wantAll()]);
  t.equal(trusting.state().connected, true);
  t.match(wary.state().problem, /certificate/);
});

t.test('`protocol` names Eureka where the path does not', async (t) => {
  const { url, requests } = await startEcho(t);
  await testDiscovery(t, { url: `${url}/discovery/`, protocol: 'eureka' }).wantAll();
  t.match((await until(() => requests[0])).url, /^\/discovery\/apps/);
});

t.test('with discovery off, nothing connects', async (t) => {
  const discovery = testDiscovery(t, { discover: false }, { source: () => t.fail('opened a source') });
  await Promise.all([discovery.wantAll(), discovery.want('orders')]);
  t.same(discovery.services(), []);
});

t.test('a restarted, empty registry: known instances are kept for a bounded grace period', async (t) => {
  const { clock, sink, snapshot, known } = await fedByHand(t, { restartGrace: '60s' });
  snapshot('first', 500_000, 'a', 'b', 'c');
  snapshot('second', 10_000);
  t.same(known(), ['a', 'b', 'c']);
  sink.apply([
    { type: 'put', instance: instance('a') },
    { type: 'remove', service: 'orders', id: 'c' },
  ]);
  clock.advance(49_999);
  t.same(known(), ['a', 'b'], 'an explicit removal counts at once');
  clock.advance(1);
  t.same(known(), ['a'], 'the grace runs from the restart');
});

t.test('grace is only for instances from before the restart, and waits out an outage', async (t) => {
  const { clock, sink, snapshot, known } = await fedByHand(t);
  snapshot('first', 0, 'a', 'b');
  snapshot('first', 10, 'a');
  t.same(known(), ['a'], 'missing within one epoch means gone');
  snapshot('second', 0);
  sink.lost(new Error('Down again.'));
  clock.advance(600_000);
  t.same(known(), ['a']);
  snapshot('third', 61_000);
  t.same(known(), [], 'an old registry that is empty is believed');
});

t.test('a drain is acknowledged only after the hooks, also while the scope widens', async (t) => {
  const registry = await testRegistry(t);
  await registry.add('orders', 'a');
  const discovery = testDiscovery(t, registry.url);
  const order = [];
  discovery.beforeAcknowledge(async ({ id, status }) => {
    await discovery.want('users');
    await registry.send('GET', paths.status);
    order.push(`released ${id} ${status}`);
  });
  await discovery.want('orders');
  order.push(await registry.send('POST', paths.drain('orders', 'a')));
  t.same(order, ['released a OUT_OF_SERVICE', { acknowledged: true }]);
});

t.test('a drain that comes between two streams waits for the new one', async (t) => {
  const registry = await testRegistry(t);
  await registry.add('orders', 'a');
  let admit;
  const front = await startServer(t, async ({ method, url }, response) => {
    if (url.includes('users')) await new Promise((resolve) => (admit = resolve));
    const forwarded = request(registry.url + url, { method }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode)),
    );
    response.on('close', () => forwarded.destroy());
    forwarded.on('error', () => undefined).end();
  });
  const discovery = testDiscovery(t, { url: front.url, requestTimeout: '1m' });
  await discovery.want('orders');
  void discovery.want('users');
  await until(() => admit);
  const drained = registry.send('POST', paths.drain('orders', 'a'));
  const seenOnceDrained = drained.then(() => discovery.instances('orders')[0].status);
  await until(async () => (await registry.instances('orders'))[0].status !== 'UP');
  admit();
  t.same([await drained, await seenOnceDrained], [{ acknowledged: true }, 'OUT_OF_SERVICE']);
});

t.test('events are read the same however the bytes are split', async (t) => {
  const bytes = Buffer.from(
    ': hi\r\n\r\nid: e:1\r\nevent: put\ndata: "ü😀"\n\ndata:a\ndata: b\n\nevent: cut\ndata: x\n',
  );
  for (const size of [1, 2, 3, 7, bytes.length]) {
    const parser = new EventParser();
    const events = [];
    for (let at = 0; at < bytes.length; at += size)
      events.push(...parser.push(bytes.subarray(at, at + size)));
    t.same(events, [
      { name: 'put', data: '"ü😀"', id: 'e:1' },
      { name: 'message', data: 'a\nb', id: undefined },
    ]);
  }
});

t.test('the list on disk', async (t) => {
  const sample = readFileSync(new URL('fixtures/cache-v1.json', import.meta.url), 'utf8');

  t.test('serves a start without the registry, and gives way when that returns', async (t) => {
    const cacheFile = join(t.testdir(), 'new', 'list.json');
    const registry = await testRegistry(t);
    await registry.add('orders', 'a', { metadata: { version: '2' } });
    const earlier = testDiscovery(t, { url: registry.url, cacheFile });
    await earlier.want('orders');
    await earlier.close();
    await registry.close();
    t.same(readdirSync(join(cacheFile, '..')), ['list.json']);

    const later = testDiscovery(t, { url: registry.url, cacheFile, restartGrace: 0 });
    t.same(later.instances('orders'), earlier.instances('orders'));
    await (await testRegistry(t, { port: registry.port })).add('orders', 'b');
    await until(() => ids(later.instances('orders')).join() === 'b');
    await later.close();
  });

  t.test('version 1 opens, and is what gets written', async (t) => {
    const cacheFile = join(t.testdir({ 'list.json': sample }), 'list.json');
    const { discovery, clock, sink } = await fedByHand(t, { cacheFile });
    t.same(discovery.instances('orders'), JSON.parse(sample).instances);
    t.equal(discovery.state().ageMs, 60_000);
    sink.apply([{ type: 'put', instance: instance('c') }]);
    clock.advance(1000);
    const written = await until(() => readFileSync(cacheFile, 'utf8').match(/^.*"id":"c".*$/m));
    const instances = [...JSON.parse(sample).instances, instance('c')];
    t.same(JSON.parse(written[0]), { ...JSON.parse(sample), currentAt: 1_800_000_000_000, instances });
  });

  t.test('a write that fails is logged and tried again', async (t) => {
    const folder = join(t.testdir(), 'blocked');
    const cacheFile = join(folder, 'list.json');
    const { clock, snapshot, logger } = await fedByHand(t, { cacheFile });
    writeFileSync(folder, 'a file where the folder should be');
    snapshot('first', 0, 'a');
    clock.advance(1000);
    await until(() => logger.text.includes('cannot be written'));
    rmSync(folder);
    clock.advance(30_000);
    t.match(await until(() => readFileSync(cacheFile, 'utf8')), '"id":"a"');
  });

  t.test('a file that cannot be used is named, left alone, and stops nothing', async (t) => {
    const registry = await testRegistry(t);
    await registry.add('orders', 'live');
    const files = {
      newer: [sample.replace('"version":1', '"version":2'), /version 2/],
      cut: [sample.slice(0, 100), /damaged/],
      foreign: ['{"name":"something else"}', /not a Waypost cache/],
      wrong: [sample.replace('3001', '"3001"'), /damaged/],
    };
    const folder = t.testdir(Object.fromEntries(Object.entries(files).map(([name, [text]]) => [name, text])));
    for (const [name, [text, reason]] of Object.entries(files)) {
      const logger = memoryLogger();
      const discovery = testDiscovery(t, { url: registry.url, cacheFile: join(folder, name) }, { logger });
      await discovery.wantAll();
      await discovery.close();
      t.same(ids(discovery.instances('orders')), ['live']);
      t.match(logger.text, reason);
      t.equal(readFileSync(join(folder, name), 'utf8'), text);
    }
  });
});

t.test('a script that never closes its client still exits, once it has stopped watching', async (t) => {
  const registry = await testRegistry(t);
  const script = `
    import { createClient } from 'waypost/client';
    await createClient({ registry: '${await deadUrl()}' }).instances('orders');
    const stop = createClient({ registry: '${registry.url}' }).watch('orders', ({ length }) => {
      console.log('sees', length);
      if (length > 0) stop();
    });`;
  const program = new Program(process.execPath, ['--input-type=module', '--eval', script]);
  await until(() => program.output.includes('sees 0'));
  await registry.add('orders', 'a');
  t.equal(await program.exited, 0);
  t.match(program.output, 'sees 1');
});
