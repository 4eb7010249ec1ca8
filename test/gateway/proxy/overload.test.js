import { setImmediate as nextTurn } from 'node:timers/promises';
import t from 'tap';
import { Admission } from '#gateway/proxy/listener/admission.js';
import { until } from '#harness/until.js';
import { ManualClock } from '../../support/clock.js';
import { gatewayFor, metricOf, send } from '../../support/gateway.js';

/**
 * A loop on which each request costs 1 ms. `rates` gives the requests that each caller sends per ms, and
 * `pauses` the moments at which the process stops, with their lengths.
 */
async function simulate(rates, untilMs, { pauses = [], maxWaitMs = 200, busyShare = 1, laterMs = 0 } = {}) {
  const clock = new ManualClock();
  const use = () => ({ active: clock.nowMs() * busyShare, idle: clock.nowMs() * (1 - busyShare) });
  const admission = Object.assign(new Admission(clock, use), { maxWaitMs });
  const callers = Object.fromEntries(
    Object.keys(rates).map((lane) => [lane, { due: 0, waits: [], shedAt: [] }]),
  );
  let owedMs = 0;
  let longestTurnMs = 0;
  for (let lastMs = 0; clock.nowMs() < untilMs; await nextTurn()) {
    clock.advance(owedMs + 1);
    owedMs = 0;
    if (clock.nowMs() >= pauses[0]?.[0]) clock.advance(pauses.shift()[1]);
    const sinceMs = clock.nowMs();
    if (sinceMs > untilMs / 2) longestTurnMs = Math.max(longestTurnMs, sinceMs - lastMs);
    for (const [lane, caller] of Object.entries(callers)) {
      const serve = () => {
        caller.waits.push(clock.nowMs() - sinceMs);
        clock.advance(1 - laterMs);
        owedMs += laterMs;
      };
      const refuse = () => caller.shedAt.push(clock.nowMs());
      for (caller.due += rates[lane](sinceMs) * (sinceMs - lastMs); caller.due >= 1; caller.due--) {
        if (admission.busy) admission.wait({ lane, sinceMs, serve, refuse });
        else serve();
      }
    }
    lastMs = sinceMs;
  }
  return { ...structuredClone(callers), longestTurnMs };
}

t.test('at three times its capacity it serves what it can, soon, and a modest caller in full', async (t) => {
  for (const laterMs of [0, 0.99]) {
    const { flood, modest, longestTurnMs } = await simulate({ flood: () => 3, modest: () => 0.05 }, 6000, {
      laterMs,
    });
    t.ok(flood.waits.length > 5000, `${flood.waits.length} served`);
    t.ok(flood.shedAt[0] < 1500, `shedding from ${flood.shedAt[0]} ms`);
    t.ok(Math.max(...flood.waits.slice(-2000)) <= 220);
    t.strictSame(modest.shedAt, []);
    t.ok(longestTurnMs < 60, `turns of up to ${longestTurnMs} ms`);
  }
});

t.test('a pause within an overload does not cost the modest caller anything', async (t) => {
  const burst = (ms) => (ms > 1900 && ms < 2030 ? 1 : 0.05);
  const { flood, modest } = await simulate({ flood: () => 3, modest: burst }, 3000, {
    pauses: [[2000, 400]],
  });
  t.strictSame([flood.shedAt.length > 0, modest.shedAt], [true, []]);
});

t.test('a modest caller is not taken for the flood once that has been refused', async (t) => {
  const rates = { flood: (ms) => (ms < 1000 ? 3 : 0), modest: (ms) => (ms > 930 && ms < 1000 ? 1.5 : 0) };
  const { flood, modest } = await simulate(rates, 3000, { pauses: [[1000, 400]] });
  t.strictSame([flood.shedAt.length > 0, modest.waits.length > 50, modest.shedAt.length], [true, true, 0]);
});

t.test('shedding ends with the overload, and the next pause sheds nothing', async (t) => {
  const { caller } = await simulate({ caller: (ms) => (ms < 2000 ? 3 : 0.5) }, 7000, {
    pauses: [[4000, 1000]],
  });
  t.ok(caller.shedAt.length > 0);
  t.ok(caller.shedAt.at(-1) < 2300);
});

t.test('once the queue has cleared, a burst right after it is a burst again', async (t) => {
  const rate = (ms) => (ms < 2000 ? 3 : ms > 2460 && ms < 2520 ? 10 : 0);
  const { caller } = await simulate({ caller: rate }, 3300);
  t.ok(caller.shedAt.length > 0);
  t.ok(caller.waits.at(-1) > 200, 'the burst waited longer than an overload allows');
  t.ok(caller.shedAt.at(-1) < 2460, `last shed at ${caller.shedAt.at(-1)} ms`);
});

t.test('nothing is shed', async (t) => {
  for (const [when, rate, options] of [
    ['by a busy gateway that keeps up', () => 0.9, {}],
    ['after one pause', () => 0.7, { pauses: [[1000, 2000]] }],
    ['in a burst that clears', (ms) => (ms > 1000 && ms < 1100 ? 10 : 0.1), {}],
    ['when that is turned off', (ms) => (ms < 300 ? 3 : 0), { maxWaitMs: 0 }],
  ]) {
    const { caller } = await simulate({ caller: rate }, 5000, options);
    t.strictSame([caller.waits.length > 500, caller.shedAt.length], [true, 0], when);
  }
});

t.test('a loop with time to spare queues nothing', async (t) => {
  const clock = new ManualClock();
  const admission = new Admission(clock, () => ({ active: clock.nowMs() * 0.8, idle: clock.nowMs() * 0.2 }));
  admission.maxWaitMs = 200;
  clock.advance(1000);
  t.equal(admission.busy, false);
});

t.test('an overloaded gateway answers 503 with Retry-After, counts it, and stays healthy', async (t) => {
  const clock = new ManualClock();
  const run = () => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    clock.advance(25);
  };
  const filters = [{ name: 'costly', phase: 'pre', run }];
  const gateway = await gatewayFor(t, {}, { clock, filters, routes: { work: { mock: {} } } });
  const refusals = [];
  let loaded = true;
  // Each request has a connection of its own, so the backlog begins in the kernel.
  const callers = Array.from({ length: 40 }, async () => {
    while (loaded) {
      const answer = await gateway.send('/work');
      if (answer.status !== 200) refusals.push(answer);
    }
  });
  await until(() => refusals.length > 0);
  t.equal((await send(gateway.adminUrl, '/health')).status, 200);
  loaded = false;
  await Promise.all(callers);
  t.match(refusals[0], { status: 503, headers: { 'retry-after': '1' }, json: { message: /overloaded/ } });
  t.equal(await metricOf(gateway, 'waypost_gateway_shed_requests_total'), refusals.length);
  t.equal((await gateway.send('/work')).status, 200);
});
