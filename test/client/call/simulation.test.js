// More seeds: `node test/client/call/simulation.test.js --seeds 10000`. One again: `--from 123 --seeds 1`.
import { parseArgs } from 'node:util';
import t from 'tap';
import { PROMISES } from './simulation/promises.js';
import { simulate } from './simulation/run.js';

const { values } = parseArgs({
  options: { seeds: { type: 'string', default: '96' }, from: { type: 'string', default: '0' } },
});
const [from, seeds] = [Number(values.from), Number(values.seeds)];
t.setTimeout(100_000 + seeds * 1000);

t.test(`${seeds} seeded fleets, under faults that come and go`, async (t) => {
  t.setTimeout(100_000 + seeds * 1000);
  const broken = new Map(PROMISES.map((promise) => [promise, []]));
  for (let seed = from; seed < from + seeds; seed++) {
    const run = simulate(seed);
    const { settings, variant, fleet, callers } = run.scenario;
    const label = `seed ${seed} (${settings.rule}, ${variant}, ${fleet.length} instances, ${callers} callers)`;
    for (const [promise, ways] of broken) ways.push(...promise(run).map((way) => `${label}: ${way}`));
  }
  for (const [{ name }, ways] of broken) t.same(ways.slice(0, 20), [], name);
});

t.test('under weighted-response-time, an instance that hung gets its share back', async (t) => {
  const run = simulate(3154);
  t.match(run.scenario, {
    settings: { rule: 'weighted-response-time' },
    spells: [{ fault: { kind: 'hung' } }],
  });
  t.same(
    PROMISES.flatMap((promise) => promise(run)),
    [],
  );
});
