import { once } from 'node:events';
import { createServer } from 'node:net';
import t from 'tap';
import { RULE_NAMES } from '#core/settings/schema/services.js';
import { until } from '#harness/until.js';
import { callsTo, deadAddress, instanceAt, startAnswering, startHolder } from '../../support/calls.js';
import { ManualClock } from '../../support/clock.js';
import { startServer } from '../../support/servers.js';

const many = (count, start) => Promise.all(Array.from({ length: count }, start));
const errorsIn = (results) => results.filter(({ status, error }) => error || status !== 200).length;
const ejectionsIn = ({ logger }) => logger.lines.filter(({ message }) => message.startsWith('Ejected'));

/** Time stands still unless the test moves it, so an ejected instance stays out. */
function stillCalls(t, servers, settings) {
  const clock = new ManualClock();
  return { ...callsTo(t, servers, settings, { clock }), clock };
}

/** Gives each request to `spoil` once in `period` times, and answers 200 otherwise. */
function startFlaky(t, period, spoil) {
  let hits = 0;
  return startServer(t, (_request, response) => (++hits % period === 0 ? spoil(response) : response.end()));
}

const answer500 = (response) => response.writeHead(500).end();
const cutBody = (response) => response.write('half', () => response.destroy());

t.test('an instance that refuses quickly gets no more than its share, and then less', async (t) => {
  for (const [at, rule] of RULE_NAMES.entries()) {
    const refusing = await startAnswering(t, [429, 404, 401][at % 3]);
    const working = await startServer(t, (_request, response) => setTimeout(() => response.end(), 8));
    for (const [enabled, most] of [
      [false, 0.6],
      [true, 0.3],
    ]) {
      refusing.hits = 0;
      await many(
        8,
        callsTo(t, [refusing, working], { rule, ejection: { enabled } }).repeat.bind(null, 15, {}),
      );
      t.ok(refusing.hits <= 120 * most, `${rule}, ejection ${enabled}`, { hits: refusing.hits });
    }
  }
});

t.test('what every instance answers blames none of them', async (t) => {
  const servers = await many(3, () => startAnswering(t, 200));
  const calls = stillCalls(
    t,
    servers.map((server, at) => instanceAt(server, { weight: [20, 1, 1][at] })),
  );
  await calls.repeat(50);
  for (const server of servers) server.status = 404;
  await calls.repeat(150);
  t.equal(calls.stats().ejections, 0);
});

t.test('callers whose mistakes keep step with the turns get nobody ejected', async (t) => {
  const servers = await many(2, () =>
    startServer(t, ({ url }, response) => response.writeHead(Number(url.slice(1))).end()),
  );
  const { call, stats } = stillCalls(t, servers, { rule: 'round-robin' });
  for (let turn = 0; turn < 300; turn++) await call({ path: turn % 2 ? '/200' : '/404' });
  t.equal(stats().ejections, 0);
});

t.test('nor do they when they come in batches', async (t) => {
  for (const [size, bad] of [
    [2, '/404'],
    [3, '/404'],
    [3, '/501'],
  ]) {
    const servers = await many(size, () =>
      startServer(t, ({ url }, response) => response.writeHead(Number(url.slice(1))).end()),
    );
    const { call, clock, stats } = stillCalls(t, servers, { rule: 'round-robin' });
    for (let batch = 0; batch < 5; batch++) {
      const answers = many(48, (_, at) => call({ path: at % size ? '/200' : bad }));
      clock.advance(1);
      await answers;
    }
    t.equal(stats().ejections, 0, `${size} instances, ${bad}`);
  }
});

t.test('nor when a steady number of them is under way', async (t) => {
  const servers = await many(2, () => startHolder(t));
  const { call, clock, stats } = stillCalls(t, servers, { rule: 'round-robin' });
  const open = [];
  for (let turn = 0; turn < 400; turn++) {
    const result = call();
    const response = await until(() => servers[0].held.pop() ?? servers[1].held.pop(), { intervalMs: 0 });
    open.push(() => response.writeHead(turn % 2 ? 200 : 404).end() && result);
    clock.advance(1);
    if (open.length > 12) await open.shift()();
  }
  t.equal(stats().ejections, 0);
});

t.test('an instance that fails some of its calls is ejected and named', async (t) => {
  for (const [label, period, spoil, settings] of [
    ['every third call', 3, answer500, {}],
    ['every tenth call', 10, answer500, {}],
    ['bodies cut short', 3, cutBody, {}],
    ['as under a Spring file', 3, answer500, { rule: 'round-robin', failureStatuses: [] }],
    ['a 501', 1, (response) => response.writeHead(501).end(), { rule: 'random' }],
  ]) {
    const [flaky, ...others] = [
      await startFlaky(t, period, spoil),
      ...(await many(2, () => startAnswering(t, 200))),
    ];
    const calls = stillCalls(t, [flaky, ...others], settings);
    t.ok(errorsIn(await calls.repeat(400)) <= 11, label);
    t.match(ejectionsIn(calls), [
      { level: 'warn', service: 'orders', instance: `i${flaky.port}`, reason: 'error-rate' },
    ]);
    t.equal(calls.stats().breaker, 'closed');
  }
});

t.test('one that returns and still fails leaves sooner, and for longer', async (t) => {
  const servers = [await startFlaky(t, 3, answer500), ...(await many(2, () => startAnswering(t, 200)))];
  const { path, repeat, clock } = stillCalls(t, servers);
  const waits = [];
  path.events.on('ejected', ({ forMs }) => waits.push(forMs));
  const first = errorsIn(await repeat(120));
  clock.advance(1000);
  const second = errorsIn(await repeat(120));
  t.ok(second <= first / 2 + 1, 'about half the errors', { counts: [first, second] });
  t.same(waits, [1000, 2000]);
});

t.test('failures that all instances have now and then do not thin the fleet', async (t) => {
  let calls = 0;
  // Runs of six on one instance, with a third of all calls failing.
  const moody = (_request, response) =>
    response.writeHead(++calls > 200 ? (calls % 36 < 12 ? 500 : 200) : calls % 3 ? 200 : 500).end();
  const { repeat, stats } = stillCalls(t, await many(2, () => startServer(t, moody)), {
    rule: 'round-robin',
  });
  await repeat(400);
  t.equal(stats().ejections, 0);
});

t.test('under consistent-hash, a key that deserves its 404s or 500s ejects nobody', async (t) => {
  const byPath = () => startServer(t, ({ url }, response) => response.writeHead(Number(url.slice(1))).end());
  const [refusing, ...others] = [await startAnswering(t, 200), ...(await many(2, byPath))];
  const { call, stats } = stillCalls(t, others, { rule: 'consistent-hash', failureStatuses: [] });
  for (let key = 0; key < 100; key++) {
    await call({ hashKey: 'lost', path: '/404' });
    await call({ hashKey: 'poison', path: '/500' });
    await call({ hashKey: `${key}`, path: '/200' });
  }
  t.equal(stats().ejections, 0);

  refusing.status = 429;
  const calls = stillCalls(t, [refusing, ...others], { rule: 'consistent-hash' });
  for (let key = 0; key < 100; key++) await calls.call({ hashKey: `${key}`, path: '/200' });
  t.match(
    ejectionsIn(calls),
    [{ instance: `i${refusing.port}`, reason: 'refusals' }],
    'one that refuses every key goes',
  );
});

t.test('two live instances among twenty that refuse connections fail no call', async (t) => {
  const live = await many(2, () => startAnswering(t, 200));
  const { repeat, clock, stats } = stillCalls(t, [...(await many(20, deadAddress)), ...live]);
  for (let second = 0; second < 5; second++) {
    t.equal(errorsIn(await repeat(40, { method: 'POST' })), 0);
    clock.advance(1000);
  }
  t.same(
    stats()
      .instances.slice(0, 20)
      .filter(({ attempts }) => attempts > 1),
    [],
  );
});

t.test('instances that reset every connection are not recalled either', async (t) => {
  const resetting = await many(9, () => startServer(t, ({ socket }) => socket.destroy()));
  const { repeat } = stillCalls(t, [...resetting, await startAnswering(t, 200)], {
    ejection: { failures: 1 },
  });
  await repeat(30, { method: 'POST' });
  t.equal(errorsIn(await repeat(30, { method: 'POST' })), 0);
});

t.test(
  'no call is spent on an address that swallows connections, and it returns once it takes one',
  async (t) => {
    // A TLS handshake that gets no reply is, to the caller, a SYN that is dropped.
    const sockets = [];
    const silent = createServer((socket) => sockets.push(socket.on('error', () => {})));
    await once(silent.listen(0, '127.0.0.1'), 'listening');
    t.teardown(() => silent.close() && sockets.map((socket) => socket.destroy()));
    const live = await startAnswering(t, 200);
    const { call, repeat, clock, stats } = stillCalls(
      t,
      [instanceAt(silent.address(), { secure: true }), live],
      { timeout: '1s' },
    );
    const [first, second] = [call(), call()];
    await Promise.race([first, second]);
    clock.advance(1000);
    t.equal(errorsIn([await first, await second]), 1);
    clock.advance(1000);
    t.equal(errorsIn(await repeat(10)), 0);
    await until(() => sockets.length === 2);
    t.match(stats().instances[0], { attempts: 1, reason: 'unreachable' });

    const address = await deadAddress();
    const revived = stillCalls(t, [address, live]);
    await revived.repeat(2);
    await startServer(t, (_request, response) => response.end('back'), address);
    revived.clock.advance(1000);
    await until(async () => (await revived.call()).body === 'back');
  },
);

t.test('a standby of weight 0 is called while the only other instance fails', async (t) => {
  const standby = await startAnswering(t, 200, 'standby');
  const main = await startAnswering(t, 503);
  const { call, repeat, clock } = stillCalls(t, [main, instanceAt(standby, { weight: 0 })], {
    retry: { backoff: 0 },
  });
  t.match(await call(), { body: 'standby' }, 'for a retry');
  main.status = 500;
  await repeat(4);
  t.equal(errorsIn(await repeat(20)), 0);
  main.status = 200;
  clock.advance(1000);
  t.notMatch(JSON.stringify(await repeat(5)), /standby/);
});

t.test('retries follow the weights too', async (t) => {
  const [busy, heavy, light] = await Promise.all([503, 200, 200].map((status) => startAnswering(t, status)));
  const fleet = [instanceAt(busy, { weight: 100 }), instanceAt(heavy, { weight: 99 }), light];
  await stillCalls(t, fleet, { ejection: { enabled: false }, retry: { backoff: 0, budget: 100 } }).repeat(
    200,
  );
  t.ok(light.hits <= 6, 'about one in a hundred', { hits: light.hits });
});

t.test(
  'an open breaker finds the one good instance at once if it is new, and within a round if it healed',
  async (t) => {
    const servers = await many(4, () => startAnswering(t, 500));
    const outage = async () => {
      const calls = stillCalls(t, servers);
      await until(async () => (await calls.call()).error?.name === 'BreakerOpenError', { intervalMs: 0 });
      return calls;
    };
    const joined = await outage();
    joined.setInstances([...servers, await startAnswering(t, 200)]);
    t.equal(errorsIn(await joined.repeat(30)), 0);

    const { call, clock, stats, logger } = await outage();
    servers[2].status = 200;
    clock.advance(5000);
    for (let probe = 0; probe < 4 && (await call()).status !== 200; probe++) clock.advance(1250);
    t.equal(stats().breaker, 'closed');
    t.same(
      logger.lines.filter(({ message }) => /breaker/.test(message)).map(({ level }) => level),
      ['warn', 'info'],
    );
  },
);

t.test('a stream counts as a success after a second, and its end does not open the breaker', async (t) => {
  const server = await startHolder(t);
  const { call, clock, stats } = stillCalls(t, [server], { breaker: { minCalls: 2 } });
  let begun = 0;
  const streams = Array.from({ length: 6 }, () => call({}, { onData: () => ++begun > 0 }));
  await until(() => server.held.length === 6);
  for (const response of server.held) response.write('event');
  await until(() => begun === 6);
  clock.advance(1000);
  for (const response of server.held) response.destroy();
  t.equal(errorsIn(await Promise.all(streams)), 6);
  t.match(stats(), { breaker: 'closed', instances: [{ failures: 6, ejected: false }] });
});

t.test('bodies that every instance cuts open the breaker', async (t) => {
  const { repeat, stats } = stillCalls(t, [await startFlaky(t, 1, cutBody)]);
  await repeat(20);
  t.equal(stats().breaker, 'open');
});

t.test(
  'a timeout that this process slept through, or that left an instance little time, blames no instance',
  async (t) => {
    const server = await startHolder(t);
    const strict = { breaker: { minCalls: 1 }, ejection: { failures: 1 } };
    for (const settings of [{ timeout: '1s' }, { attemptTimeout: '1s', retry: { attempts: 0 } }]) {
      const { call, clock, stats } = stillCalls(t, [server], { ...strict, ...settings });
      const result = call();
      await until(() => server.held.pop());
      clock.stall(1500);
      t.match(await result, { error: { name: 'TimeoutError' } });
      t.match(stats(), { breaker: 'closed', instances: [{ failures: 0 }] });
    }
    const { call, clock, stats } = stillCalls(t, [server], { timeout: '1s', bulkhead: { maxConcurrent: 1 } });
    const calls = [call(), call()];
    const first = await until(() => server.held.pop());
    clock.advance(900);
    first.end();
    await until(() => server.held.pop());
    clock.advance(100);
    t.match(await Promise.all(calls), [{ status: 200 }, { error: { name: 'TimeoutError' } }]);
    t.equal(stats().instances[0].failures, 0);
  },
);

t.test('4xx answers to callers that only one instance has prove less', async (t) => {
  const byPath = () => startServer(t, ({ url }, response) => response.writeHead(Number(url.slice(1))).end());
  const [one, other] = await many(2, byPath);
  const fleet = [instanceAt(one, { metadata: { shard: 'a' } }), other];
  const byShard = (candidates, { hashKey }) => candidates[Number(hashKey) % candidates.length];
  const sharded = callsTo(t, fleet, {}, { clock: new ManualClock(), ruleFor: () => byShard });
  for (let key = 0; key < 200; key++)
    await sharded.call({ hashKey: `${key}`, path: key % 6 ? '/200' : '/404' });
  t.equal(sharded.stats().ejections, 0, 'under a rule of your own');
  for (let key = 0; key < 100; key++)
    await sharded.call({ hashKey: `${key}`, path: key % 2 ? '/429' : '/200' });
  t.match(ejectionsIn(sharded), [{ instance: `i${other.port}` }], 'one that refuses every call still goes');

  const { call, repeat, stats } = stillCalls(t, fleet, { rule: 'round-robin' });
  for (let round = 0; round < 40; round++) {
    await call({ metadata: { shard: 'a' }, path: '/404' });
    await repeat(4, { path: '/200' });
  }
  await repeat(2, { path: '/404' });
  t.equal(stats().ejections, 0, 'nor does one ordinary 404 make them count in full');
});

/** One instance whose answers take 30 ms, and one that begins each at once and never ends it. */
async function besideEndlessBodies(t, settings, headers = {}) {
  const [sound, endless] = await many(2, () => startHolder(t));
  const calls = stillCalls(t, [sound, endless], settings);
  /** Resolves with nothing if the sound one was called, and else with the call whose body is open. */
  const start = async () => {
    let begun = false;
    const result = calls.call({}, { onData: () => (begun = true) });
    await until(() => sound.held.length + endless.held.length > 0, { intervalMs: 0 });
    if (endless.held.length > 0) {
      endless.held.pop().writeHead(200, headers).write('part');
      await until(() => begun, { intervalMs: 0 });
      return { abort: result.abort };
    }
    calls.clock.advance(30);
    sound.held.pop().end();
    await result;
  };
  return { ...calls, start };
}

t.test('quick headers before a body that never comes are not speed', async (t) => {
  for (const callersLeave of [true, false]) {
    const { start, clock, stats } = await besideEndlessBodies(t, {});
    for (let turn = 0; turn < 30; turn++) {
      const open = await start();
      if (open) clock.advance(callersLeave ? 200 : 1000);
      if (callersLeave) open?.abort();
    }
    const { attempts } = stats().instances[1];
    t.ok(attempts <= 10, callersLeave ? 'when callers give up' : 'while they wait', { attempts });
  }
});

t.test(
  "a body that outlasts the program's own limit counts beside the peers, unless it is of events",
  async (t) => {
    for (const [type, reasons] of [
      ['application/json', ['error-rate']],
      ['text/event-stream', []],
    ]) {
      const calls = await besideEndlessBodies(t, { rule: 'round-robin' }, { 'Content-Type': type });
      for (let turn = 0; turn < 20; turn++) {
        const open = await calls.start();
        if (open) calls.clock.advance(60);
        open?.abort(new Error('Time is up.'), true);
      }
      t.same(
        ejectionsIn(calls).map(({ reason }) => reason),
        reasons,
        type,
      );
    }
  },
);

t.test(
  'when the last instance in the rotation is ejected, those that were unreachable are tried at once',
  async (t) => {
    const address = await deadAddress();
    const last = await startAnswering(t, 200);
    const { call, repeat, events } = stillCalls(t, [address, last]);
    await repeat(2);
    await startServer(t, (_request, response) => response.end('back'), address);
    last.status = 500;
    await repeat(6);
    await until(() => events.includes('readmitted'));
    t.match(await call(), { body: 'back' });
  },
);

t.test('only the instances that may be called quicken the probes of an open breaker', async (t) => {
  const [used, ...others] = await many(5, () => startAnswering(t, 500));
  const fleet = [instanceAt(used, { metadata: { tier: 'gold' } }), ...others];
  const { call, clock } = stillCalls(t, fleet, { metadata: { tier: 'gold' }, breaker: { minCalls: 1 } });
  for (let second = 0; second < 15; second++) {
    await call();
    clock.advance(1000);
  }
  t.equal(used.hits, 3);
});

t.test('an instance that is left alone is no longer reported as shunned', async (t) => {
  const [quick, slow] = await many(2, () => startHolder(t));
  const { call, clock, stats, setInstances } = stillCalls(t, [quick, slow]);
  while (stats()?.instances[1].reason !== 'slow' && clock.nowMs() < 60_000) {
    const result = call();
    await until(() => quick.held.length + slow.held.length > 0, { intervalMs: 0 });
    clock.advance(slow.held.length > 0 ? 2000 : 20);
    (quick.held.pop() ?? slow.held.pop()).end();
    await result;
  }
  t.equal(stats().instances[1].reason, 'slow');
  setInstances([slow]);
  t.equal(stats().instances[0].reason, undefined);
});
