import { EventEmitter } from 'node:events';
import type { Cancel } from '../../core/clock.js';
import { codeOf } from '../../core/errors.js';
import type { Instance } from '../../core/instance.js';
import type { Logger } from '../../core/log.js';
import type { EjectionReason } from '../balancing/standing.js';
import type { CallEvents, CallListener, Outcome } from './reports.js';

const WHY_EJECTED: Readonly<Record<EjectionReason, string>> = {
  unreachable: 'it cannot be connected to',
  failures: 'it failed several calls in a row',
  'error-rate': 'it fails plainly more calls than its peers',
  refusals: 'it answers 4xx plainly more often than its peers',
  ping: 'it failed a ping',
};
const SHORTAGE_LOG_INTERVAL_MS = 10_000;

/** Tells listeners and the log what happens. A listener that throws cannot break a call. */
export class Reporter {
  readonly events = new EventEmitter<CallEvents>();
  readonly #logger: Logger;
  #listeners: readonly CallListener[] = [];
  #shortageLoggedAtMs = Number.NEGATIVE_INFINITY;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  onCall(listener: CallListener): Cancel {
    this.#listeners = [...this.#listeners, listener];
    return () => {
      this.#listeners = this.#listeners.filter((other) => other !== listener);
    };
  }

  call(service: string, outcome: Outcome, ms: number, status: number, instance: Instance | undefined): void {
    for (const listener of this.#listeners) {
      try {
        listener(service, outcome, ms, status, instance);
      } catch (error) {
        this.#logger.error({ err: error, service }, 'A listener for calls threw.');
      }
    }
  }

  shortage(service: string, cause: Error, nowMs: number): void {
    if (nowMs - this.#shortageLoggedAtMs < SHORTAGE_LOG_INTERVAL_MS) return;
    const code = codeOf(cause);
    const what = code === 'EADDRNOTAVAIL' ? 'local ports' : 'file descriptors or memory';
    this.#shortageLoggedAtMs = nowMs;
    this.#logger.error(
      { service, code },
      `This process is out of ${what} (${code}), and cannot open connections.`,
    );
  }

  /** Only news is logged. Retries, refusals and failed probes come by the thousand, and are counted instead. */
  emit<Name extends keyof CallEvents>(name: Name, event: CallEvents[Name][0], isNews = false): void {
    const events: EventEmitter = this.events;
    if (isNews) this.#log(event);
    try {
      events.emit(name, event);
    } catch (error) {
      this.#logger.error({ err: error, service: event.service }, `A listener for "${name}" threw.`);
    }
  }

  #log(event: CallEvents[keyof CallEvents][0]): void {
    const logger = this.#logger;
    if ('state' in event) {
      const { state, ...whose } = event;
      logger[state === 'open' ? 'warn' : 'info'](whose, `The breaker is ${state}.`);
      return;
    }
    if (!('instance' in event)) return;
    const who = { service: event.service, instance: event.instance.id };
    if ('forMs' in event) {
      const { reason, forMs } = event;
      logger.warn({ ...who, reason, forMs }, `Ejected an instance: ${WHY_EJECTED[reason]}.`);
    } else if (!('shunned' in event)) logger.info(who, 'Readmitted an instance.');
    else if (event.shunned)
      logger.warn({ ...who, reason: 'slow' }, 'Shunning an instance: it is far slower than its peers.');
    else logger.info(who, 'An instance that was slow has its share again.');
  }
}
