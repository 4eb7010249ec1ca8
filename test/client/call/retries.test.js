import { randomBytes } from 'node:crypto';
import { PassThrough, Readable } from 'node:stream';
import t from 'tap';
import { until } from '#harness/until.js';
import {
  callsTo,
  deadAddress,
  IN_ORDER,
  instanceAt,
  startAnswering,
  startHolder,
} from '../../support/calls.js';
import { ManualClock } from '../../support/clock.js';
import { startEcho, startServer } from '../../support/servers.js';

/** A call path on which `first` is asked first. */
const firstThen = (t, first, second, settings, clock) =>
  callsTo(t, [second, first], { rule: 'round-robin', ...settings }, { random: IN_ORDER, clock });

const startResetting = (t) =>
  startServer(t, (request) => request.resume().on('end', () => request.socket.destroy()));

t.test(
  'a refused connection moves any method to another instance, and the dead one is skipped',
  async (t) => {
    const live = await startEcho(t);
    const noRetries = { retry: { attempts: 0, budget: 0, budgetFloor: 0 } };
    const { call, repeat, stats, events } = firstThen(
      t,
      await deadAddress(),
      live,
      noRetries,
      new ManualClock(),
    );
    const body = new PassThrough();
    const posted = call({ method: 'POST', body, retry: false });
    body.write('pay ');
    await until(() => events.includes('retry not-sent'));
    body.end('once');
    t.equal(JSON.parse((await posted).body).body, 'pay once');
    await repeat(6);
    t.match(stats().instances, [{ attempts: 7 }, { attempts: 1, ejected: true }]);
  },
);

t.test('with every instance refusing, the error names the service and no address', async (t) => {
  const { call, stats } = callsTo(t, [await deadAddress(), await deadAddress()]);
  const { error } = await call();
  t.match(error, { name: 'ConnectionError', status: 502, sent: false });
  t.equal(error.message, 'Could not connect to "orders" (ECONNREFUSED).');
  t.match(stats().instances, [{ attempts: 1 }, { attempts: 1 }]);
});

t.test('a request that reached nobody goes to a suspect as a last resort', async (t) => {
  const suspect = instanceAt(await startEcho(t), { suspect: true });
  t.match(await callsTo(t, [await deadAddress(), suspect]).call(), { status: 200 });
});

t.test('an instance whose host is no address is passed over', async (t) => {
  const { call } = firstThen(t, { host: 'not a host', port: 1 }, await startEcho(t));
  t.match(await call({ method: 'POST' }), { status: 200 });
});

t.test(
  'a POST that was sent is not repeated after a reset or a timeout, unless that is enabled',
  async (t) => {
    const post = { method: 'POST', body: Buffer.from('pay') };
    const [resetting, silent, other] = await Promise.all([startResetting(t), startHolder(t), startEcho(t)]);
    t.match(await firstThen(t, resetting, other).call(post), {
      error: { name: 'ConnectionError', sent: true },
    });
    const clock = new ManualClock();
    const slow = firstThen(t, silent, other, { attemptTimeout: '1s' }, clock).call(post);
    await until(() => silent.held.length === 1);
    clock.advance(1000);
    t.match(await slow, { error: { name: 'TimeoutError', limit: 'attemptTimeout' } });
    t.match(await firstThen(t, resetting, other).call({ retry: false }), { error: { status: 502 } });
    t.equal(other.requests.length, 0);
    t.match(await firstThen(t, resetting, other).call({ ...post, retry: true }), { status: 200 });
    t.match(await firstThen(t, resetting, other, { retry: { methods: '*' } }).call(post), { status: 200 });
    t.match(await firstThen(t, resetting, other).call(), { status: 200 }, 'a GET is repeated');
  },
);

t.test('a retried body is identical, and one too large to keep is not retried', async (t) => {
  const text = randomBytes(200_000).toString('hex');
  const stream = () => Readable.from(text.match(/.{1,9999}/g));
  const other = await startEcho(t);
  const early = await startServer(t, (_request, response) => response.writeHead(503).end());
  for (const first of [await startResetting(t), await startAnswering(t, 503), early]) {
    for (const body of [stream(), Buffer.from(text)]) {
      await firstThen(t, first, other).call({ method: 'PUT', body });
      t.ok(other.requests.pop()?.body === text);
    }
  }
  const small = { retry: { maxBodySize: '300kb' } };
  for (const body of [stream(), Buffer.from(text)]) {
    const { call } = firstThen(t, await startAnswering(t, 503), other, small);
    t.match(await call({ method: 'PUT', body }), { status: 503 });
  }
  t.equal(other.requests.length, 0);
});

t.test(
  'a retryable status frees its connection first, and the last real response is the answer',
  async (t) => {
    const busy = await startAnswering(t, 503, 'come back later');
    let connections = 0;
    busy.server.on('connection', () => connections++);
    t.match(await callsTo(t, [busy], { connections: { max: 1 } }).call(), {
      status: 503,
      body: 'come back later',
    });
    t.same({ hits: busy.hits, connections }, { hits: 3, connections: 1 });
    const thenReset = firstThen(t, busy, await startResetting(t), { retry: { attempts: 1 } });
    t.match(await thenReset.call(), { status: 503, body: 'come back later' });
  },
);

t.test('an instance that says Retry-After is not asked again by that call', async (t) => {
  const saying = (wait) => {
    const state = { hits: 0 };
    const answer = (_request, response) =>
      ++state.hits && response.writeHead(503, { 'Retry-After': wait }).end('later');
    return startServer(t, answer).then((server) => Object.assign(state, server));
  };
  const retry = { attempts: 3, sameInstance: 1, backoff: 0 };
  for (const [wait, hits] of [
    ['30', 1],
    [new Date(Date.now() + 60_000).toUTCString(), 1],
    ['0', 8],
    ['soon', 8],
  ]) {
    const only = await saying(wait);
    t.match(await callsTo(t, [only], { retry }).call(), { status: 503, body: 'later' });
    t.equal(only.hits, hits, wait);
  }
  const [busy, failing] = [await saying('30'), await startAnswering(t, 503)];
  await firstThen(t, busy, failing, { retry, ejection: { enabled: false } }).call();
  t.same([busy.hits, failing.hits], [1, 7]);
});

t.test('Retry-After holds too when it comes while a hedge is out', async (t) => {
  const clock = new ManualClock();
  const [busy, failing] = [await startHolder(t), await startHolder(t)];
  const { call, stats } = firstThen(t, busy, failing, { hedgeAfter: 50, retry: { backoff: 0 } }, clock);
  void call();
  await until(() => busy.held.length === 1);
  clock.advance(50);
  await until(() => failing.held.length === 1);
  busy.held[0].writeHead(503, { 'Retry-After': '30' }).end();
  await until(() => stats().instances[1].failures === 1);
  failing.held[0].writeHead(503).end();
  await until(() => busy.held.length + failing.held.length === 3);
  t.equal(busy.held.length, 1);
});

t.test('a retryable response that is endless or stalls does not hold up the retry', async (t) => {
  const other = await startEcho(t);
  for (const bytes of [1, 1 << 20]) {
    const stalling = await startServer(t, (_request, response) =>
      response.writeHead(503).write(Buffer.alloc(bytes)),
    );
    t.match(await firstThen(t, stalling, other).call(), { status: 200 });
  }
});

t.test("sameInstance and attempts multiply as Ribbon's two limits do", async (t) => {
  const order = [];
  const logging = (name) =>
    startServer(t, (_request, response) => order.push(name) && response.writeHead(503).end());
  const retry = { sameInstance: 1, attempts: 1, backoff: 0 };
  await firstThen(t, await logging('a'), await logging('b'), { retry }).call();
  t.same(order, ['a', 'a', 'b', 'b']);
});

t.test('a GET on an idle connection that the server just closed is repeated on a fresh one', async (t) => {
  const used = new Set();
  const server = await startServer(t, ({ socket }, response) => {
    if (used.has(socket)) socket.destroy();
    else response.end(String(used.add(socket).size));
  });
  const { call, stats, events } = callsTo(t, [server], { retry: { budget: 0, budgetFloor: 0 } });
  await Promise.all([call(), call(), call()]);
  t.match(await call(), { status: 200, body: '4' });
  t.same(events, ['retry stale-connection']);
  t.equal(stats().instances[0].failures, 0);
});

t.test("an idle connection is closed ahead of the server's advertised limit", async (t) => {
  const server = await startServer(t, (_request, response) =>
    response.setHeader('keep-alive', 'timeout=2').end(),
  );
  server.server.keepAliveTimeout = 0;
  const closed = new Promise((resolve) =>
    server.server.on('connection', (socket) => socket.on('end', resolve)),
  );
  await callsTo(t, [server], { connections: { keepAlive: '1h' } }).call();
  await t.resolves(closed);
});

t.test(
  'a deadline shorter than the attempt limit ends only its own request, and draws a warning',
  async (t) => {
    const clock = new ManualClock();
    const server = await startHolder(t);
    const { call, logger, stats } = callsTo(t, [server], { timeout: '1s', attemptTimeout: '5s' }, { clock });
    t.match(logger.text, 'timeout (1000 ms) is shorter than attemptTimeout (5000 ms)');
    const doomed = call();
    await until(() => server.held.length === 1);
    clock.advance(500);
    const later = call();
    await until(() => server.held.length === 2);
    clock.advance(500);
    t.match(await doomed, { error: { name: 'TimeoutError', limit: 'timeout', status: 504 } });
    await until(() => server.held[0].destroyed);
    server.held[1].end('fine');
    t.match(await later, { body: 'fine' });
    t.equal(stats().instances[0].attempts, 2);
    t.equal(clock.pendingTimers, 0);
  },
);

t.test('each attempt tells the upstream the time that is left', async (t) => {
  const clock = new ManualClock();
  const [slow, other] = await Promise.all([startHolder(t), startEcho(t)]);
  const headers = ['x-own', 'kept'];
  const settings = { timeout: '3s', attemptTimeout: '2s', retry: { backoff: 0 } };
  const result = firstThen(t, slow, other, settings, clock).call({ headers });
  await until(() => slow.held.length === 1);
  clock.advance(2000);
  await result;
  t.equal(slow.held[0].req.headers['x-waypost-timeout-ms'], '2000');
  t.equal(other.requests[0].headers['x-waypost-timeout-ms'], '1000');
  t.same(headers, ['x-own', 'kept']);
});

t.test('a connection that does not open in time counts as never sent', async (t) => {
  const clock = new ManualClock();
  const { call } = firstThen(t, await startHolder(t), await startEcho(t), {}, clock);
  const posted = call({ method: 'POST' });
  clock.advance(2000);
  t.match(await posted, { status: 200 });
});

t.test('a call that a listener aborts makes no further attempt', async (t) => {
  for (const event of ['ejected', 'retry']) {
    const { path, call, stats } = firstThen(t, await deadAddress(), await startEcho(t));
    const result = call();
    path.events.on(event, () => result.abort());
    t.match(await result, { error: { name: 'AbortError' } });
    await new Promise(setImmediate);
    t.match(stats().instances, [{ attempts: 0 }, { attempts: 1 }]);
  }
});

t.test('retries add no more than the budget and its floor', async (t) => {
  const servers = await Promise.all([startAnswering(t, 503), startAnswering(t, 503)]);
  const settings = { breaker: { enabled: false }, retry: { backoff: 0 } };
  const { repeat, stats } = callsTo(t, servers, settings, { clock: new ManualClock() });
  await repeat(200);
  t.equal(servers[0].hits + servers[1].hits, 200 + 40 + 10);
  t.ok(stats().retriesDenied > 150);

  const healthy = await startAnswering(t, 200);
  const saver = callsTo(t, [healthy], settings, { clock: new ManualClock() });
  await saver.repeat(200);
  healthy.status = 503;
  await saver.repeat(50);
  t.equal(saver.stats().retries, 9 + 10 + 10, 'good times save only ten');
});

t.test('a hedge overtakes a slow instance, whose request is then aborted', async (t) => {
  const clock = new ManualClock();
  const [slow, other] = await Promise.all([startHolder(t), startEcho(t)]);
  const hedging = () => firstThen(t, slow, other, { hedgeAfter: '50ms' }, clock);
  const attempts = [];
  const observer = {
    onAttemptStart: ({ number }, headers) => headers.push('x-attempt', String(number)),
    onAttemptEnd: ({ number }, durationMs, status) => attempts.push({ number, durationMs, status }),
  };
  const { call, stats } = hedging();
  const hedged = call({ observer });
  const posted = hedging().call({ method: 'POST' });
  await until(() => slow.held.length === 2);
  clock.advance(50);
  t.match(await hedged, { status: 200 });
  await until(() => slow.held.find(({ req }) => req.method === 'GET').destroyed);
  t.same(attempts, [
    { number: 2, durationMs: 0, status: 200 },
    { number: 1, durationMs: 50, status: 0 },
  ]);
  t.match(stats(), { hedges: 1, inFlight: 0, instances: [{ inFlight: 0 }, { inFlight: 0, failures: 0 }] });
  slow.held.find(({ req }) => req.method === 'POST').end('only here');
  t.match(await posted, { body: 'only here' });
  t.same(
    other.requests.map(({ headers }) => headers['x-attempt']),
    ['2'],
  );
});

t.test('a drain is acknowledged once all that was sent there has been answered', async (t) => {
  const server = await startHolder(t);
  const { call, setInstances, released } = callsTo(t, [server]);
  const posted = call({ method: 'POST' });
  setInstances([]);
  let acknowledged = false;
  const acknowledgement = released(instanceAt(server)).then(() => (acknowledged = true));
  await until(() => server.held.length === 1);
  t.equal(acknowledged, false);
  server.held[0].write('streaming');
  await acknowledgement;
  server.held[0].end(' on');
  t.match(await posted, { body: 'streaming on' });
});
