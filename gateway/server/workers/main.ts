// The program that each worker runs. It reads no settings, and does as the primary says.
import { systemClock } from '../../../core/clock.js';
import { WaypostError } from '../../../core/errors.js';
import { createLogger } from '../../../core/log.js';
import { exitSoon, prepareProcess } from '../../../core/own-process.js';
import { logStrayRejections } from '../../reload/user-code.js';
import { InProcess } from '../serving/in-process.js';
import { Channel, type Port } from './channel.js';
import { primaryLimiter } from './limits.js';
import type { PrimaryApi, WorkerApi } from './protocol.js';

let started: InProcess | undefined;

function serving(): InProcess {
  if (started === undefined) throw new WaypostError('WAYPOST_WORKER', 'This worker has not started.');
  return started;
}

const port: Port = {
  send: (messages, sent) => process.send?.(messages, undefined, undefined, sent),
  onMessages: (listener) => void process.on('message', listener),
};

const primary: Channel<PrimaryApi, WorkerApi> = new Channel<PrimaryApi, WorkerApi>(port, {
  async start(version) {
    const logger = createLogger('gateway', version.settings.log.level);
    logStrayRejections(logger);
    const limiter = primaryLimiter(
      (admission) => primary.call('admit', admission),
      (ticket) => primary.call('withdraw', ticket),
    );
    started = await InProcess.open(version, { logger, limiter, clock: systemClock, random: Math.random });
    return started.listen().catch(async (error: unknown) => {
      await started?.close();
      started = undefined;
      throw error;
    });
  },
  prepare: (version) => serving().prepare(version),
  commit: () => serving().commit(),
  report: async (topic) => (await serving().gather(topic))[0]?.value,
  routes: () => serving().inspect.routes(),
  routeDetails: () => serving().inspect.routeDetails(),
  filters: () => serving().inspect.filters(),
  explain: (probe) => serving().inspect.explain(probe),
  discovery: () => serving().inspect.discovery(),
  turnUnready: () => serving().turnUnready(),
  async stop() {
    await started?.close();
    // A user's filter may hold a timer or a connection, so the process would not end by itself.
    process.stdout.write('', () => process.exit(0));
    exitSoon();
  },
});

prepareProcess();
// A terminal or a service manager signals the whole group. The primary gets it too, and sets the order.
process.on('SIGINT', () => undefined).on('SIGHUP', () => undefined);
process.on('SIGTERM', () => void primary.call('retire'));
await primary.call('loaded');
