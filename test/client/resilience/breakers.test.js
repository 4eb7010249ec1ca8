import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import t from 'tap';
import { Command } from 'waypost/client';
import { servicesSchema } from '#core/settings/schema/services.js';
import { until } from '#harness/until.js';
import { callsTo, deadAddress, startAnswering, startHolder } from '../../support/calls.js';
import { ManualClock } from '../../support/clock.js';
import { startServer } from '../../support/servers.js';

const FAIL = { path: '/500' };
const OK = { path: '/200' };
const refused = { error: { name: 'BreakerOpenError', status: 503 } };

/** One instance that answers `/STATUS` at once and holds any other request. Four calls can trip it. */
async function tripwire(t, settings = {}) {
  const clock = new ManualClock();
  const held = [];
  const server = await startServer(t, ({ url }, response) =>
    url === '/' ? held.push(response) : response.writeHead(Number(url.slice(1))).end(),
  );
  const calls = callsTo(
    t,
    [server],
    { ...settings, breaker: { minCalls: 4, ...settings.breaker } },
    { clock },
  );
  return { ...calls, clock, held, state: () => calls.stats().breaker };
}

t.test('the breaker needs both volume and errors, within its window', async (t) => {
  const { call, repeat, clock, state } = await tripwire(t);
  await repeat(3, FAIL);
  clock.advance(10_000);
  await repeat(3, OK);
  await repeat(2, FAIL);
  t.equal(state(), 'closed');
  t.match(await call(FAIL), { status: 500 });
  t.match(await call(OK), refused);
});

t.test('exactly one probe passes when the waiting period ends under load', async (t) => {
  const { call, repeat, clock, held, events, logger } = await tripwire(t);
  await repeat(4, FAIL);
  clock.advance(4999);
  t.match(await call(), refused);
  clock.advance(1);
  const [probe, ...others] = Array.from({ length: 20 }, () => call());
  t.match(await Promise.all(others), Array(19).fill(refused));
  await until(() => held.length === 1);
  held[0].end();
  await probe;
  t.match(await call(FAIL), { status: 500 }, 'the counts start afresh');
  t.same(
    events.filter((event) => event.startsWith('breaker')),
    ['breaker open', 'breaker half-open', 'breaker closed'],
  );
  t.match(logger.lines[0], { level: 'warn', service: 'orders', message: 'The breaker is open.' });
});

t.test('a probe that is cancelled, hangs or ends in an ignored error never sticks', async (t) => {
  const { call, repeat, clock, state } = await tripwire(t);
  await repeat(4, FAIL);
  clock.advance(5000);
  call().abort();
  t.match(await call({ headers: ['bad name', 'x'] }), { error: { name: 'BadRequestError' } });
  const hanging = call();
  clock.advance(10_000);
  t.match(await hanging, { error: { name: 'TimeoutError' } });
  t.equal(state(), 'open');
  clock.advance(5000);
  void call({ timeoutMs: 0, method: 'POST', body: new PassThrough() });
  t.match(await call(OK), refused);
  clock.advance(10_000);
  t.match(await call(OK), { status: 200 }, 'a probe with no end gives way');
  t.equal(state(), 'closed');
});

t.test('calls from before the breaker opened neither close it nor cancel its recovery', async (t) => {
  const { call, repeat, clock, held, state } = await tripwire(t);
  const late = [];
  for (const count of [1, 2, 3]) {
    late.push(call());
    await until(() => held.length === count);
  }
  await repeat(4, FAIL);
  held[0].end();
  await late[0];
  t.equal(state(), 'open');
  clock.advance(5000);
  const probe = call();
  held[1].end();
  held[2].writeHead(500).end();
  await Promise.all(late);
  t.equal(state(), 'half-open');
  (await until(() => held[3])).end();
  await probe;
  t.equal(state(), 'closed');
});

t.test('a breaker can be forced, and a reload keeps its state', async (t) => {
  const { path, call, repeat, state } = await tripwire(t, { breaker: { force: 'closed' } });
  const configure = (breaker) => path.configure(servicesSchema.parse({ orders: { breaker } }));
  await repeat(8, FAIL);
  t.equal(state(), 'closed');
  configure({ force: 'open' });
  t.match(await call(OK), refused);
  configure({ minCalls: 2 });
  await repeat(2, FAIL);
  configure({ minCalls: 100 });
  t.match(await call(OK), refused);
});

t.test('with no failureStatuses a 5xx is a success, as in Hystrix', async (t) => {
  const { repeat, state } = await tripwire(t, { failureStatuses: [] });
  await repeat(10, FAIL);
  t.equal(state(), 'closed');
});

t.test('bad instances do not open the breaker while a healthy one remains', async (t) => {
  const servers = await Promise.all([500, 500, 200].map((status) => startAnswering(t, status)));
  const { repeat, stats } = callsTo(t, servers, { rule: 'round-robin', ejection: { enabled: false } });
  await repeat(60);
  t.equal(stats().breaker, 'closed');
  servers[2].status = 500;
  await repeat(9);
  t.equal(stats().breaker, 'open');
});

t.test('nothing that a caller controls counts against the service', async (t) => {
  const { call, clock, held, stats } = await tripwire(t, { breaker: { minCalls: 1 } });
  const hungUp = call();
  const hurried = call({ callerTimeoutMs: 100 });
  await until(() => held.length === 2);
  hungUp.abort();
  clock.advance(100);
  t.match(await hurried, { error: { name: 'TimeoutError' } });
  await until(() => held.every((response) => response.destroyed));

  const relayed = call({ callerTimeoutMs: 100 });
  await until(() => held.length === 3);
  clock.advance(99);
  held[2].writeHead(504).end();
  t.match(await relayed, { status: 504 }, 'the upstream gave up at the deadline that it was told');

  const [stalled, broken] = [new PassThrough(), new PassThrough()];
  const uploads = [stalled, broken].map((body) => body.write('part') && call({ method: 'POST', body }));
  await until(() => held.length === 5);
  broken.destroy();
  t.match(await uploads[1], { error: { name: 'BadRequestError' } });
  clock.advance(60_000);
  t.match(await uploads[0], { error: { limit: 'idleTimeout' } });
  t.match(await call({ callerTimeoutMs: 0 }), { error: { name: 'TimeoutError' } });
  t.match(stats(), { breaker: 'closed', instances: [{ attempts: 5, failures: 0 }] });
});

t.test('the bulkhead queues in order up to its bound, within the deadline', async (t) => {
  const { call, clock, held, stats, events } = await tripwire(t, {
    bulkhead: { maxConcurrent: 1, queue: 3 },
  });
  const [running, impatient, second, third] = [call(), call({ timeoutMs: 100 }), call(), call(OK)];
  t.match(await call(), { error: { name: 'BulkheadFullError', status: 503 } });
  t.match(stats(), { inFlight: 1, queued: 3 });
  await until(() => held.length === 1);
  clock.advance(100);
  t.match(await impatient, { error: { name: 'TimeoutError' } });
  held[0].write('a stream holds no place');
  await until(() => held.length === 2);
  t.match(stats(), { inFlight: 1, queued: 1 });
  for (const response of held) response.end();
  t.match(await Promise.all([running, second, third]), Array(3).fill({ status: 200 }));
  t.same(events, ['rejected bulkhead-full']);
});

t.test('however a call ends, its place is returned exactly once', async (t) => {
  const { path, call, clock, held, stats } = await tripwire(t, {
    breaker: { enabled: false },
    retry: { attempts: 0 },
  });
  const outcomes = [];
  path.onCall((_service, outcome) => outcomes.push(outcome));
  const thrower = () => {
    throw new Error('from the handler');
  };
  const onceHeld = async (act) => {
    const result = call();
    await act(await until(() => held.pop()), result);
    return result;
  };
  const endings = [
    ['success', () => call(OK)],
    ['failure', () => call(FAIL)],
    ['success', () => call(OK, { onResponse: thrower })],
    ['success', () => call(OK, { onEnd: thrower })],
    ['cancelled', () => call({ path: 'no-slash' })],
    ['no-instance', () => call({ metadata: { no: 'such' } })],
    ['cancelled', () => onceHeld((_response, result) => result.abort())],
    ['timeout', () => onceHeld(() => clock.advance(10_000))],
    ['connection-error', () => onceHeld((response) => response.destroy())],
    ['success', () => onceHeld((response) => response.write('half', () => response.destroy()))],
  ];
  const bystander = call({ timeoutMs: 0 });
  const waiting = await until(() => held.pop());
  for (const [outcome, end] of endings) {
    const result = end();
    await result;
    result.abort?.();
    t.same(outcomes.splice(0), [outcome]);
    t.match(stats(), { inFlight: 1, queued: 0, instances: [{ inFlight: 1 }] });
  }
  waiting.end();
  await bystander;
  t.equal(clock.pendingTimers, 0);
});

t.test('a long queue whose service vanishes fails without recursion, and leaves no state', async (t) => {
  const { path, call, setInstances } = callsTo(t, [await startHolder(t)], {
    bulkhead: { maxConcurrent: 1, queue: 5000 },
  });
  const [first, ...queued] = Array.from({ length: 5001 }, () => call());
  setInstances([]);
  first.abort();
  t.ok((await Promise.all(queued)).every(({ error }) => error.name === 'NoInstanceError'));
  t.same(path.stats(), []);
});

t.test('a listener that throws breaks no call', async (t) => {
  const { path, call, logger } = callsTo(t, [await deadAddress()]);
  path.events.on('ejected', () => JSON.parse('!'));
  path.onCall(() => JSON.parse('!'));
  t.match(await call(), { error: { name: 'ConnectionError' } });
  t.equal(logger.lines.filter(({ level }) => level === 'error').length, 2);
});

const never = () => new Promise(() => {});
const failing = () => Promise.reject(new Error('down'));
const causeName = { fallback: (cause) => cause.name };

t.test('a Command times out, trips, falls back with the cause and recovers', async (t) => {
  const clock = new ManualClock();
  const command = new Command('prices', { timeout: '1s', breaker: { minCalls: 2 }, clock });
  const states = [];
  command.events.on('breaker', ({ state }) => states.push(state));
  let signal;
  const slow = command.run((given) => {
    signal = given;
    return never();
  }, causeName);
  clock.advance(1000);
  t.equal(await slow, 'TimeoutError');
  t.ok(signal.aborted);
  await t.rejects(command.run(failing), /down/);
  t.equal(await command.run(() => t.fail('ran'), causeName), 'BreakerOpenError');
  clock.advance(5000);
  t.equal(await command.run(() => 42), 42);
  t.same(states, ['open', 'half-open', 'closed']);
  t.equal(clock.pendingTimers, 0);
});

t.test("a Command limits concurrency, and does not count its caller's faults", async (t) => {
  const options = { breaker: { minCalls: 1 }, bulkhead: { maxConcurrent: 1, queue: 1 } };
  const command = new Command('prices', {
    ...options,
    isFailure: (error) => !(error instanceof SyntaxError),
  });
  const caller = new AbortController();
  const untilAborted = (signal) => once(signal, 'abort');
  const running = command.run(untilAborted, { signal: caller.signal, ...causeName });
  const queued = command.run(() => JSON.parse('!'), causeName);
  t.equal(await command.run(never, causeName), 'BulkheadFullError');
  caller.abort();
  await Promise.all([t.rejects(running, { name: 'AbortError' }), t.rejects(queued, SyntaxError)]);
  t.equal(await command.run(() => command.state), 'closed');
});

t.test('a function that ignores its signal keeps its place until it ends', async (t) => {
  const clock = new ManualClock();
  const command = new Command('prices', { timeout: '1s', bulkhead: { maxConcurrent: 2, queue: 0 }, clock });
  const finishers = [];
  const deaf = () => new Promise((resolve) => finishers.push(resolve));
  const round = () => {
    const runs = [1, 2, 3].map(() => command.run(deaf, causeName));
    clock.advance(1000);
    return Promise.all(runs);
  };
  t.same(await round(), ['TimeoutError', 'TimeoutError', 'BulkheadFullError']);
  t.same(await round(), Array(3).fill('BulkheadFullError'));
  finishers[0]();
  await new Promise(setImmediate);
  t.same(await round(), ['TimeoutError', 'BulkheadFullError', 'BulkheadFullError']);
});

t.test('a Command retries only when asked, within its budget', async (t) => {
  const runs = async (retry) => {
    let count = 0;
    await t.rejects(new Command('prices', { retry }).run(() => failing(count++)));
    return count;
  };
  t.equal(await runs({}), 1);
  t.equal(await runs({ attempts: 2, backoff: 0 }), 3);
  t.equal(await runs({ attempts: 9, backoff: 0, budgetFloor: 1 }), 2);
  t.throws(
    () => new Command('prices', { timeout: 'soon' }),
    /Command "prices": timeout: expected a duration/,
  );
});
