import { every, systemClock } from '../../core/clock.js';
import type { Logger } from '../../core/log.js';
import { isRecord } from '../../core/text.js';

const INTERVAL_MS = 100;
const ID_PREFIX = 'demo-traffic-';

/** A few calls a second, to give the dashboard something to draw. */
export function startTraffic(gatewayUrl: string): { close(): Promise<void> } {
  let sent = 0;
  const cancel = every(systemClock, INTERVAL_MS, () => {
    const path = ++sent % 4 === 0 ? `/orders/${sent}` : `/catalog/items/${sent}`;
    fetch(gatewayUrl + path, { headers: { 'x-request-id': ID_PREFIX + sent } })
      .then((response) => response.arrayBuffer())
      // Only the gateway can have gone, and it says why.
      .catch(() => undefined);
  });
  return { close: async () => cancel() };
}

/** Leaves the demo's own successful calls out of the access log, where they would bury the user's. */
export function withoutOwnTraffic(logger: Logger): Logger {
  const isOwn = (fields: object): boolean =>
    isRecord(fields) && String(fields.requestId).startsWith(ID_PREFIX) && fields.status === 200;
  return {
    debug: logger.debug.bind(logger),
    warn: logger.warn.bind(logger),
    error: logger.error.bind(logger),
    info(first: string | object, message: string = '') {
      if (typeof first === 'string') logger.info(first);
      else if (!isOwn(first)) logger.info(first, message);
    },
  };
}
