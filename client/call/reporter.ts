import { EventEmitter } from 'node:events';
import type { Cancel } from '../../core/clock.js';
import type { Instance } from '../../core/instance.js';
import type { Logger } from '../../core/log.js';
import type { CallEvents, CallListener, Outcome } from './reports.js';

/** Tells listeners and the log what happens. A listener that throws cannot break a call. */
export class Reporter {
  readonly events = new EventEmitter<CallEvents>();
  readonly #logger: Logger;
  #listeners: readonly CallListener[] = [];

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

  emit<Name extends keyof CallEvents>(name: Name, event: CallEvents[Name][0]): void {
    const events: EventEmitter = this.events;
    this.#log(name, event);
    try {
      events.emit(name, event);
    } catch (error) {
      this.#logger.error({ err: error, service: event.service }, `A listener for "${name}" threw.`);
    }
  }

  /** Only changes of state: retries and refusals come by the thousand, and are counted instead. */
  #log(name: keyof CallEvents, event: CallEvents[keyof CallEvents][0]): void {
    const { service } = event;
    if ('state' in event) {
      this.#logger[event.state === 'open' ? 'warn' : 'info']({ service }, `The breaker is ${event.state}.`);
    } else if ('forMs' in event) {
      this.#logger.warn({ service, instance: event.instance.id, forMs: event.forMs }, 'Ejected an instance.');
    } else if (name === 'readmitted' && 'instance' in event) {
      this.#logger.info({ service, instance: event.instance.id }, 'Readmitted an instance.');
    }
  }
}
