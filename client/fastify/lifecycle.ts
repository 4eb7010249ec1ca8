import type { FastifyInstance } from 'fastify';
import { SettingsError } from '../../core/errors.js';
import type { Logger } from '../../core/log.js';
import type { Registrar } from '../registration/registrar.js';

/** How often connections are looked over while the server closes. */
const IDLE_SWEEP_MS = 50;

/** Registers once the server listens, and drains before Fastify begins to close. */
export function followLifecycle(app: FastifyInstance, registrar: Registrar, logger: Logger): void {
  app.addHook('onListen', async () => {
    // Not awaited, or later hooks would wait for the registry. Other failures are retried and logged there.
    void registrar.start().then((error) => error instanceof SettingsError && logger.error(error.message));
  });

  // `preClose` is too late: by then Fastify answers 503. It does so from an onClose hook of its own, added
  // once all plugins have loaded. Those hooks run last to first, so one added in onReady comes before it.
  app.addHook('onReady', async () => {
    app.addHook('onClose', () => registrar.close());
  });

  // Node closes only the connections that are idle as the server closes. One that was busy would hold
  // `app.close()` up until its keep-alive ends, which is 72 s in Fastify.
  let sweep: NodeJS.Timeout | undefined;
  app.addHook('preClose', async () => {
    sweep = setInterval(() => app.server.closeIdleConnections?.(), IDLE_SWEEP_MS).unref();
  });
  app.addHook('onClose', async () => clearInterval(sweep));
}
