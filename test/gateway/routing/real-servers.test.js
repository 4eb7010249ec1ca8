import t from 'tap';
import { tryGuards } from '../../support/guard-trials/run.js';
import { startExpress, startFastify } from '../../support/guard-trials/services.js';

t.test('no spelling reaches a secret handler of Express or Fastify past its guard', async (t) => {
  const targets = {
    express: { url: (await startExpress(t)).url },
    fastify: { url: (await startFastify(t)).url },
    'lenient fastify': { url: (await startFastify(t, { lenient: true })).url },
    local: { forward: '/' },
  };
  await tryGuards(t, { targets, seeds: 30 });
});
