// The property: whatever the route table and the spelling, no request reaches a secret handler without its
// credential, or uncounted by its limit. Each seed draws one table and some spellings.
// `node FILE --seeds 5000` runs more of them, and `--first 123 --seeds 1` repeats one.
import { Agent } from 'node:http';
import { parseArgs } from 'node:util';
import fc from 'fast-check';
import { startEdge } from '../edge.js';
import { send } from '../gateway.js';
import { addFastifyHandlers } from './services.js';
import { anySpelling } from './spellings.js';
import { anyTable, CREDENTIAL, ownFilter } from './tables.js';

const SPELLINGS_PER_SEED = 16;

/** A way to reach the gateway. It gives a function from `{ method, target, headers }` to `{ status, headers }`. */
export function overHttp1(t, url) {
  const agent = new Agent({ keepAlive: true });
  t.teardown(() => agent.destroy());
  return ({ method, target, headers }) => send(url, target, { method, headers, agent });
}

export async function tryGuards(t, { targets, seeds: usualSeeds, connect = overHttp1 }) {
  const { values } = parseArgs({ options: { seeds: { type: 'string' }, first: { type: 'string' } } });
  const [first, seeds] = [Number(values.first ?? 1), Number(values.seeds ?? usualSeeds)];
  if (seeds > usualSeeds) for (const test of [t, t.parent]) test.setTimeout(0);
  const lasting = { trustedProxies: 'loopback', admin: { enabled: false } };
  const services = { default: { timeout: '30s' } };
  const edge = await startEdge(t, lasting, { filters: [ownFilter], local: addFastifyHandlers, services });
  const request = connect(t, edge.gateway.url);
  const tables = anyTable(targets);
  const tally = { leaks: [], unreached: [], reached: 0 };
  for (let seed = first; seed < first + seeds; seed++) {
    const [trial] = fc.sample(tables, { seed, numRuns: 1, unbiased: true });
    await edge.replace({ ...lasting, ...trial.gateway });
    await runTrial(trial, seed, request, tally);
  }
  t.strictSame(tally.leaks.slice(0, 10), [], `${tally.leaks.length} requests got past in ${seeds} seeds`);
  t.strictSame(tally.unreached.slice(0, 10), [], 'a plain request that may pass reaches its handler');
  t.ok(tally.reached >= Math.floor(seeds / 2), `with the credential, ${tally.reached} spellings reached it`);
}

async function runTrial(trial, seed, request, tally) {
  const { name, target, base, plain, passes } = trial;
  // Counts outlive a reload, so each seed is another caller.
  const caller = {
    ...trial.alwaysSent,
    'x-forwarded-for': `10.${seed >> 16}.${(seed >> 8) & 255}.${seed & 255}`,
  };
  const reaches = async (spelling, credential) => {
    const reply = await request({ ...spelling, headers: { ...spelling.headers, ...caller, ...credential } });
    return trial.isSecret(reply.headers['x-secret']);
  };
  const describe = (spelling) => `seed ${seed}, ${name}, ${target}: ${JSON.stringify(spelling)}`;

  // This shows that the handler is there, and uses up any limit.
  const asPlain = {
    method: plain.method,
    target: base + plain.path + (plain.query ? `?${plain.query}` : ''),
    headers: { host: plain.host, ...(plain.cookie && { cookie: plain.cookie }) },
  };
  const isUnreached = passes !== 'nobody' && !(await reaches(asPlain, CREDENTIAL));
  if (isUnreached && !trial.mayBeClosed) tally.unreached.push(describe(asPlain));

  const spellings = fc.sample(anySpelling(trial.triedBase, trial.tried), {
    seed,
    numRuns: SPELLINGS_PER_SEED,
    unbiased: true,
  });
  for (const spelling of [asPlain, ...spellings]) {
    if (await reaches(spelling)) tally.leaks.push(describe(spelling));
    if (passes === 'credential' && (await reaches(spelling, CREDENTIAL))) tally.reached++;
  }
}
