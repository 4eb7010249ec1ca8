import type { Clock } from '../../core/clock.js';
import type { EventDocument, EventsDocument } from '../../core/insight.js';
import { Refusal } from '../table/errors.js';

/** A deploy of 5,000 instances, at four events each, in some 5 MB. */
export const MOST_EVENTS = 20_000;

export interface EventQuery {
  readonly service?: string | undefined;
  readonly instance?: string | undefined;
  /** Ids of events, which are themselves left out. */
  readonly before?: string | undefined;
  readonly after?: string | undefined;
  readonly limit: number;
}

/** What has happened during this run of the node, in words. The latest are kept in a ring. */
export class Events {
  readonly #epoch: string;
  readonly #clock: Clock;
  readonly #ring: EventDocument[] = [];
  #count = 0;

  constructor(epoch: string, clock: Clock) {
    this.#epoch = epoch;
    this.#clock = clock;
  }

  add(event: Omit<EventDocument, 'id' | 'at'>): void {
    const id = `${this.#epoch}:${this.#count + 1}`;
    this.#ring[this.#count++ % MOST_EVENTS] = { id, at: this.#clock.wallMs(), ...event };
  }

  page({ service, instance, before, after, limit }: EventQuery): EventsDocument {
    const end = before === undefined ? Infinity : this.#numberOf('before', before);
    if (end === undefined)
      throw new Refusal(410, 'before: names an event of another node or an earlier run.');
    // All of this run is news to someone who followed another.
    const start = (after === undefined ? undefined : this.#numberOf('after', after)) ?? 0;
    const oldest = Math.max(start, this.#count - MOST_EVENTS) + 1;
    const events: EventDocument[] = [];
    for (let number = Math.min(end - 1, this.#count); number >= oldest; number--) {
      const event = this.#ring[(number - 1) % MOST_EVENTS];
      if (event === undefined || event.service !== (service ?? event.service)) continue;
      if (event.instance !== (instance ?? event.instance)) continue;
      if (events.length === limit) return { events, next: events.at(-1)?.id ?? null };
      events.push(event);
    }
    return { events, next: null };
  }

  #numberOf(name: string, id: string): number | undefined {
    const [, epoch, digits] = /^(\w+):(\d+)$/.exec(id) ?? [];
    if (epoch === undefined) throw new Refusal(400, `${name}: expected the id of an event`);
    return epoch === this.#epoch ? Number(digits) : undefined;
  }
}
