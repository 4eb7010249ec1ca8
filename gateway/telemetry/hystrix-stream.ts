import type { ServerResponse } from 'node:http';
import { type Clock, pause } from '../../core/clock.js';

/** Hystrix's own interval. */
const INTERVAL_MS = 500;
/** Hystrix allows 5. Here a reader costs only its socket, as all get the same text. */
export const MAX_READERS = 32;

/** Sends the same server-sent events to every reader, and does nothing while there is none. */
export class HystrixStream {
  readonly #readers = new Set<ServerResponse>();
  readonly #closing = new AbortController();
  readonly #events: () => Promise<readonly object[]>;
  readonly #clock: Clock;
  #running = false;

  constructor(events: () => Promise<readonly object[]>, clock: Clock) {
    this.#events = events;
    this.#clock = clock;
  }

  get full(): boolean {
    return this.#readers.size >= MAX_READERS;
  }

  add(reader: ServerResponse): void {
    reader.writeHead(200, { 'content-type': 'text/event-stream;charset=UTF-8', 'cache-control': 'no-store' });
    reader.write('ping: \n\n');
    this.#readers.add(reader.on('close', () => this.#readers.delete(reader)));
    if (!this.#running) void this.#run();
  }

  close(): void {
    this.#closing.abort();
    for (const reader of this.#readers) reader.destroy();
    this.#readers.clear();
  }

  async #run(): Promise<void> {
    this.#running = true;
    while (this.#readers.size > 0) {
      const events = await this.#events().catch(() => []);
      const text = events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join('') || 'ping: \n\n';
      // A slow reader misses a round rather than queueing it: the next one says everything again.
      for (const reader of this.#readers) if (!reader.writableNeedDrain) reader.write(text);
      await pause(this.#clock, INTERVAL_MS, this.#closing.signal);
    }
    this.#running = false;
  }
}
