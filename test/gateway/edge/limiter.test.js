import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import t from 'tap';
import { MemoryLimiter } from '#gateway/edge/rate-limit/limiter.js';
import { ManualClock } from '../../support/clock.js';
import { memoryLogger } from '../../support/log.js';

const PATIENT = Number.POSITIVE_INFINITY;
const claim = (key, limit, windowMs, queue = 0) => ({ key, limit, windowMs, queue });

function makeLimiter(rateLimitKeys = 1000) {
  const clock = new ManualClock();
  const limiter = new MemoryLimiter({ clock, logger: memoryLogger() });
  limiter.configure({ rateLimitKeys, redisPrefix: 'waypost' });
  /** Moves time a millisecond at a time, so that each verdict is seen at its own moment. */
  const run = async (ms) => {
    for (let passed = 0; passed < ms; passed++) await clock.advance(1);
  };
  /** Gives a record that fills in with `admitted` and `atMs`. */
  const offer = (claims, patienceMs = PATIENT) => {
    const outcome = limiter.admit(claims, patienceMs);
    const record = { cancel: outcome.cancel };
    const note = (verdict) => Object.assign(record, verdict, { atMs: clock.nowMs() });
    if (outcome.verdict) outcome.verdict.then(note);
    else note(outcome);
    return record;
  };
  return { clock, limiter, run, offer };
}

const times = (count, make) => Array.from({ length: count }, make);
const fates = (records) => records.map(({ admitted, atMs }) => (admitted ? atMs : `refused at ${atMs}`));

t.test('a window admits its limit, says when it ends, then starts over', async (t) => {
  const { clock, offer } = makeLimiter();
  const two = [claim('a', 2, 1000)];
  t.has(offer(two), { admitted: true, remaining: 1, resetMs: 1000 });
  clock.advance(400);
  t.has(offer(two), { admitted: true, remaining: 0, resetMs: 600 });
  t.has(offer(two), { admitted: false, resetMs: 600 });
  t.has(offer([claim('b', 2, 1000)]), { admitted: true });
  clock.advance(600);
  t.has(offer(two), { admitted: true, remaining: 1 });
});

t.test('a request refused by one limit is charged to none', async (t) => {
  const { clock, offer } = makeLimiter();
  const both = [claim('minute', 3, 60_000), claim('second', 1, 1000)];
  t.has(offer(both), { admitted: true, claimIndex: 1 });
  for (let i = 0; i < 5; i++) t.has(offer(both), { admitted: false, claimIndex: 1 });
  clock.advance(1000);
  t.ok(offer(both).admitted);
  clock.advance(1000);
  t.ok(offer(both).admitted);
  t.has(offer(both), { admitted: false, claimIndex: 0, resetMs: 58_000 }, 'the longer wait is the one told');
});

t.test("a surge leaves in order at the limit's pace, and the overflow is refused", async (t) => {
  const { clock, run, offer } = makeLimiter();
  const records = times(8, () => offer([claim('a', 2, 100, 5)]));
  await run(300);
  t.strictSame(fates(records), [0, 0, 50, 100, 150, 200, 250, 'refused at 0']);
  t.equal(clock.pendingTimers, 0);
});

t.test('a place that is given up goes to the next in line', async (t) => {
  const { run, offer } = makeLimiter();
  const one = [claim('a', 1, 100, 2)];
  const records = times(3, () => offer(one));
  records[1].cancel();
  records.push(offer(one));
  await null;
  await run(200);
  t.strictSame(fates(records), [0, 'refused at 0', 100, 200]);
});

t.test('a request whose turn would come after its timeout is refused at once', async (t) => {
  const { run, offer } = makeLimiter();
  const records = times(4, () => offer([claim('a', 1, 100, 10)], 250));
  await run(300);
  t.strictSame(fates(records), [0, 100, 200, 'refused at 0']);
});

t.test('in two queues, a request waits for the slower', async (t) => {
  const { run, offer } = makeLimiter();
  const records = times(3, () => offer([claim('a', 1, 30, 5), claim('b', 1, 100, 5)]));
  await run(300);
  t.strictSame(fates(records), [0, 100, 200]);
});

t.test('many keys together cannot queue more than 10,000 requests', async (t) => {
  const { clock, limiter } = makeLimiter();
  const outcomes = times(10_200, (_, i) => limiter.admit([claim(`key-${i % 100}`, 1, 1000, 500)], PATIENT));
  t.equal(outcomes.filter((outcome) => outcome.verdict).length, 10_000);
  limiter.close();
  t.equal(clock.pendingTimers, 0);
});

t.test('however requests arrive, a queue never raises the sustained rate', async (t) => {
  const arrivals = fc.array(fc.tuple(fc.nat(40), fc.nat(12)), { maxLength: 25 });
  const holds = async (limit, queue, bursts) => {
    const { clock, run, offer } = makeLimiter();
    const records = [];
    for (const [gapMs, size] of bursts) {
      await run(gapMs);
      records.push(...times(size, () => offer([claim('a', limit, 50, queue)])));
    }
    await run(50 * queue + 50);
    const moments = records.filter(({ admitted }) => admitted).map(({ atMs }) => atMs);
    const withinRate = moments.every((atMs, i) => i + 1 <= limit * (2 + (atMs - moments[0]) / 50));
    const inOrder = moments.every((atMs, i) => atMs >= (moments[i - 1] ?? 0));
    return withinRate && inOrder && records.every(({ atMs }) => atMs >= 0) && clock.pendingTimers === 0;
  };
  const property = fc.asyncProperty(fc.integer({ min: 1, max: 8 }), fc.nat(6), arrivals, holds);
  await t.resolves(fc.assert(property, { seed: 6, numRuns: 60 }));
});

t.test('a smaller cache keeps the counts used last', async (t) => {
  const { limiter, offer } = makeLimiter();
  for (const key of ['old', 'recent', 'latest']) offer([claim(key, 1, 1000)]);
  limiter.configure({ rateLimitKeys: 2, redisPrefix: 'waypost' });
  const admitted = ['latest', 'recent', 'old'].map((key) => offer([claim(key, 1, 1000)]).admitted);
  t.strictSame(admitted, [false, false, true]);
});

t.test('a million distinct keys leave memory bounded, and a busy key limited', async (t) => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const heapMb = () => {
    collect();
    return process.memoryUsage().heapUsed / 2 ** 20;
  };
  const { limiter } = makeLimiter(100_000);
  const beforeMb = heapMb();
  let busyAdmitted = 0;
  for (let i = 0; i < 1_000_000; i++) {
    limiter.admit([claim(`key-${i}`, 5, 60_000)], 0);
    if (i % 10_000 === 0 && limiter.admit([claim('busy', 5, 60_000)], 0).admitted) busyAdmitted++;
  }
  const grownMb = heapMb() - beforeMb;
  t.ok(grownMb < 50, `the heap grew by ${grownMb.toFixed(1)} MB`);
  t.equal(busyAdmitted, 5);
  limiter.close();
});
