import { createClient } from '../../client/index.js';
import { pause, systemClock } from '../../core/clock.js';
import { WaypostError } from '../../core/errors.js';
import type { Instance } from '../../core/instance.js';
import { createLogger, type Logger } from '../../core/log.js';
import type { PairFlags } from '../startup/options.js';
import { serve } from '../startup/serve.js';
import { pairSources, prepare, type RunningPair, runPair } from '../startup/servers.js';
import { SAMPLE_INSTANCES, Samples } from './samples.js';
import { startTraffic, withoutOwnTraffic } from './traffic.js';

const START_LIMIT_MS = 30_000;

export async function runDemo(flags: PairFlags): Promise<void> {
  const loaded = await prepare('gateway', pairSources(flags, { accessLog: true }));
  const logger = createLogger('demo', loaded.settings.log.level);
  await serve(logger, async (keep) => {
    const quieter = { ...loaded, logger: withoutOwnTraffic(loaded.logger) };
    const pair = await runPair(quieter, keep);
    keep(new Samples(pair.registry.url, logger));
    const catalog = await samplesRegistered(pair.registry.url, logger);
    keep(startTraffic(pair.gateway.url));
    console.log(guide(pair, catalog));
  });
}

/** Waits for every sample instance, and gives those of the catalog. */
async function samplesRegistered(registry: string, logger: Logger): Promise<readonly Instance[]> {
  const client = createClient({ registry, logger });
  const complete = (service: string, count: number): Promise<void> =>
    new Promise((resolve) => client.watch(service, (instances) => instances.length >= count && resolve()));
  const waiting = new AbortController();
  try {
    const all = Promise.all(Object.entries(SAMPLE_INSTANCES).map(([name, count]) => complete(name, count)));
    if (await Promise.race([all, pause(systemClock, START_LIMIT_MS, waiting.signal)])) {
      return await client.instances('catalog');
    }
    throw new WaypostError('WAYPOST_DEMO', `The sample services did not register with ${registry}.`);
  } finally {
    waiting.abort();
    await client.close();
  }
}

function guide({ registry, gateway }: RunningPair, catalog: readonly Instance[]): string {
  const [first, second] = catalog.map(({ metadata }) => metadata.pid);
  return `
Waypost is running, with three instances of "catalog" and one each of "orders" and "stock".

  Registry dashboard   ${registry.url}/
  Gateway dashboard    ${gateway.adminUrl}/

Try these in another terminal:

  curl ${gateway.url}/catalog/items/1    # again and again: "servedBy" changes
  curl ${gateway.url}/orders/7           # orders calls catalog and stock by name
  curl ${gateway.url}/billing/1          # the gateway says what is wrong
  curl ${registry.url}/v1/services/catalog

Then stop an instance, and watch its calls move on the gateway dashboard. None fails.

  kill ${first}       # a deploy
  kill -9 ${second}    # a crash

Or make stock fail for a minute, and watch the registry dashboard find the cause.

  curl -X POST ${gateway.url}/stock/break    # /stock/mend ends it early

Ctrl-C stops everything.
`;
}
