import type { EventEmitter } from 'node:events';
import type { CallEvents } from '../../client/call/reports.js';
import type { Clock } from '../../core/clock.js';
import type { Logger } from '../../core/log.js';
import { isRecord } from '../../core/text.js';
import type { GatewayEvent } from './traffic-document.js';

/** As many as the page shows. The log has the rest. */
export const MOST_EVENTS = 40;
const LONGEST_MESSAGE = 300;

/** What has lately happened in one process, newest first. */
export class RecentEvents {
  readonly #clock: Clock;
  readonly #events: GatewayEvent[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  list(): readonly GatewayEvent[] {
    return this.#events;
  }

  /** Probes reopen a breaker and eject an instance again every few seconds, which is no news. */
  follow(calls: EventEmitter<CallEvents>): void {
    calls.on('breaker', ({ service, state, route }) => {
      const whose = route === undefined ? service : `${service} on the route ${route}`;
      if (state === 'half-open') return;
      this.#add(
        `The breaker of ${whose}`,
        state === 'open' ? 'opened' : 'closed',
        state === 'open' ? 'bad' : 'good',
      );
    });
    const who = ({ service, instance }: CallEvents['readmitted'][0]): string => `${service} ${instance.id}`;
    calls.on('ejected', (event) => this.#add(who(event), `was ejected (${event.reason})`, 'bad'));
    calls.on('readmitted', (event) => this.#add(who(event), 'was readmitted', 'good'));
    calls.on('shunned', (event) => {
      if (event.shunned) this.#add(who(event), 'is shunned for being slow', 'warn');
      else this.#add(who(event), 'has its share again', 'good');
    });
  }

  /** A logger whose news and errors become events too, so that the page says of a reload what the log does. */
  overhear(logger: Logger): Logger {
    const relay =
      (method: 'info' | 'error', level: GatewayEvent['level']) =>
      (first: string | object, message: string = ''): void => {
        if (typeof first === 'string') logger[method](first);
        else logger[method](first, message);
        const changed =
          isRecord(first) && Array.isArray(first.changed) ? `: ${first.changed.join(', ')}` : '';
        this.#push({ subject: '', message: typeof first === 'string' ? first : message + changed, level });
      };
    const { debug, warn } = logger;
    return {
      debug: debug.bind(logger),
      warn: warn.bind(logger),
      info: relay('info', 'plain'),
      error: relay('error', 'bad'),
    };
  }

  #add(subject: string, message: string, level: GatewayEvent['level']): void {
    if (this.#events.find((event) => event.subject === subject)?.message === message) return;
    this.#push({ subject, message, level });
  }

  #push({ subject, message, level }: Omit<GatewayEvent, 'at'>): void {
    const event = { at: this.#clock.wallMs(), subject, message: message.slice(0, LONGEST_MESSAGE), level };
    if (this.#events.unshift(event) > MOST_EVENTS) this.#events.pop();
  }
}
