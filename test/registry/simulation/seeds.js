// More seeds: `node test/registry/simulation/seeds.js --seeds 2000`. One again, with its story: `--from 17 --seeds 1`.
import { parseArgs } from 'node:util';
import t from 'tap';
import { CONVERGENCE_MS, weather } from './storm.js';

const { values } = parseArgs({
  options: { seeds: { type: 'string', default: '100' }, from: { type: 'string', default: '1' } },
});
const [from, seeds] = [Number(values.from), Number(values.seeds)];
t.setTimeout(100_000 + seeds * 5_000);

const failures = [];
const totals = { evictions: 0, overridesHeld: 0, slowestMs: 0 };
for (let seed = from; seed < from + seeds; seed++) {
  const { violations, story, counts, convergedMs = 0 } = await weather(seed);
  if (violations.length > 0) failures.push(`seed ${seed}: ${violations[0]}`);
  if (seed % 100 === 0) t.comment(`up to seed ${seed}: ${failures.join('; ') || 'none failed'}`);
  if (seeds === 1) t.comment([...story, ...violations].join('\n'));
  totals.evictions += counts.evictions;
  totals.overridesHeld += counts.overridesHeld;
  totals.slowestMs = Math.max(totals.slowestMs, Math.round(convergedMs));
}
t.comment(`${seeds} seeds, ${failures.length} failed: ${JSON.stringify(totals)}`);
t.strictSame(failures, [], `all know the truth within ${CONVERGENCE_MS} ms of the last fault`);
if (seeds >= 5)
  t.ok(totals.evictions > 0 && totals.overridesHeld > 0, 'with evictions and overrides to judge');
