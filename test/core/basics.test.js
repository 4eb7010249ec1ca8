import { readdirSync, readFileSync } from 'node:fs';
import t from 'tap';
import { backoffMs, every, pause } from '#core/clock.js';
import { messageOf } from '#core/errors.js';
import { usableInstances } from '#core/instance.js';
import { readableLine } from '#core/log.js';
import { hostPort, withoutCredentials } from '#core/text.js';
import { ManualClock } from '../support/clock.js';

t.test('a repeating task can cancel itself', async (t) => {
  const clock = new ManualClock();
  const ranAt = [];
  const cancel = every(clock, 100, () => ranAt.push(clock.nowMs()) === 3 && cancel());
  clock.advance(1000);
  t.strictSame(ranAt, [100, 200, 300]);
  t.equal(clock.pendingTimers, 0);
});

t.test('an aborted pause ends at once and leaves no timer', async (t) => {
  const clock = new ManualClock();
  const controller = new AbortController();
  const paused = pause(clock, 1000, controller.signal);
  controller.abort();
  await paused;
  t.equal(clock.pendingTimers, 0);
});

t.test('back-off doubles up to its limit', async (t) => {
  const shortest = [0, 1, 2, 5000].map((retry) => backoffMs(retry, 100, 1000, () => 0));
  t.strictSame(shortest, [50, 100, 200, 500]);
});

t.test('suspects are usable only when no other instance is', async (t) => {
  const up = { status: 'UP', suspect: false };
  const suspect = { status: 'UP', suspect: true };
  const down = { status: 'DOWN', suspect: false };
  t.strictSame(usableInstances([up, suspect, down]), [up]);
  t.strictSame(usableInstances([suspect, down]), [suspect]);
});

t.test('a log line on a terminal is readable, and text in it stays text', async (t) => {
  const json = JSON.stringify({ level: 40, time: 0, pid: 1, name: 'registry', msg: 'a\nb', id: '\x1b[2J' });
  t.match(readableLine(json, false), /^\d\d:\d\d:\d\d WARN {2}registry: a\\u000ab id=\\u001b\[2J\n$/);
});

t.test('addresses and errors are safe and useful to print', async (t) => {
  t.equal(withoutCredentials('http://u:p@ss/w@a:1/x,https://u:p@b'), 'http://a:1/x,https://b');
  t.equal(hostPort('::1', 80), '[::1]:80');
  t.equal(messageOf(Object.assign(new AggregateError([]), { code: 'ECONNREFUSED' })), 'ECONNREFUSED');
});

t.test('docs/errors.md lists every error code in the source, and no other', async (t) => {
  const root = new URL('../../', import.meta.url);
  const codesIn = (file, pattern) =>
    Array.from(readFileSync(new URL(file, root), 'utf8').matchAll(pattern), ([, code]) => code);
  const sources = ['cli', 'client', 'core', 'gateway', 'registry'].flatMap((folder) =>
    readdirSync(new URL(folder, root), { recursive: true })
      .filter((file) => file.endsWith('.ts'))
      .map((file) => `${folder}/${file}`),
  );
  const raised = new Set(sources.flatMap((file) => codesIn(file, /(?<!_VARIABLE = )'(WAYPOST_[A-Z_]+)'/g)));
  t.strictSame(codesIn('docs/errors.md', /\| `(WAYPOST_[A-Z_]+)` \|/g).sort(), [...raised].sort());
});
