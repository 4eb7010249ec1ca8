import { z } from 'zod';
import type { RegistryStream } from '../../core/connection/connection.js';
import { RegistryRefusedError, RegistryUnreachableError } from '../../core/connection/errors.js';
import { seekNodeInStep } from '../../core/connection/in-step.js';
import { readUntilSilent, refusalIn } from '../../core/connection/stream.js';
import { messageOf } from '../../core/errors.js';
import { EventParser, type ServerEvent } from '../../core/event-parser.js';
import type { Instance } from '../../core/instance.js';
import {
  isInstanceDocument,
  PING_INTERVAL_MS,
  PULSE_LIMIT_MS,
  paths,
  SILENCE_LIMIT_MS,
  toInstanceDocument,
} from '../../core/protocol.js';
import type { Change, Scope, SourceContext } from './source.js';

const helloEvent = z.object({
  watcher: z.string().nullable(),
  resumed: z.boolean(),
  epoch: z.string(),
  ageMs: z.number(),
  pulse: z.boolean().optional(),
});
const snapshotEvent = z.object({ instances: z.array(z.unknown()) });
const removeEvent = z.object({ service: z.string(), id: z.string() });
const drainEvent = removeEvent.extend({ ticket: z.string() });

/**
 * One connection to the watch stream. Nothing is reported before `synced`, so a connection that is cut
 * halfway through a snapshot or a replay leaves the list and the position as they were.
 */
export class Watch {
  readonly scope: Scope;
  /** Where a later watch of the same scope can resume. */
  position: string | undefined;
  synced = false;
  readonly #context: SourceContext;
  readonly #onSynced: () => void;
  readonly #end = new AbortController();
  readonly #acknowledgements = new Set<Promise<void>>();
  #stream: RegistryStream | undefined;
  #hello: z.output<typeof helloEvent> | undefined;
  #snapshot: Instance[] = [];
  #changes: Change[] = [];
  #lastEventId: string | undefined;
  #heardAtMs: number;
  #nextSearchAtMs = Number.NEGATIVE_INFINITY;
  /** Set once another watch is taking over; it resolves when that one has reported. */
  #successor: Promise<void> | undefined;

  constructor(context: SourceContext, scope: Scope, position: string | undefined, onSynced: () => void) {
    this.#context = context;
    this.scope = scope;
    this.position = position;
    this.#onSynced = onSynced;
    this.#heardAtMs = context.clock.nowMs();
  }

  /** When anything last came, or the watch began. */
  get heardAtMs(): number {
    return this.#heardAtMs;
  }

  /** Follows the stream, and rejects with the reason once it is over. */
  async run(): Promise<never> {
    const { connection, clock } = this.#context;
    // No service has a comma in its name, and the registry would read one that does as two.
    const services = this.scope === 'all' ? undefined : [...this.scope].filter((name) => !name.includes(','));
    const stream = await connection.open({
      method: 'GET',
      path: paths.watch({ services, position: this.position, acknowledge: true, pulse: true }),
      headers: { accept: 'text/event-stream' },
      signal: this.#end.signal,
    });
    this.#stream = stream;
    const url = connection.url;
    const parser = new EventParser();
    try {
      if (stream.status !== 200) throw await refusalIn(stream, 'be watched', clock);
      const limitMs = (): number => (this.#hello?.pulse ? PULSE_LIMIT_MS : SILENCE_LIMIT_MS);
      const read = (chunk: Buffer): void => {
        this.#heardAtMs = clock.nowMs();
        this.#receive(parser.push(chunk));
      };
      await readUntilSilent(stream, clock, read, limitMs);
      throw new Error(this.#hello ? 'its watch stream ended' : 'its answer is not a watch stream');
    } catch (error) {
      if (!this.synced && !this.#end.signal.aborted) stream.distrust();
      if (error instanceof RegistryRefusedError) throw error;
      const reason = error instanceof z.ZodError ? 'it sent a malformed event' : messageOf(error);
      throw new RegistryUnreachableError([`${url} (${reason})`], { cause: error });
    }
  }

  /**
   * Stops reporting, but stays connected until the successor has reported. Otherwise the registry would
   * for a moment see no watcher here, and let an instance finish draining that this process still calls.
   */
  async retire(successor: Promise<void>): Promise<void> {
    this.#successor = successor;
    await successor;
    await Promise.all(this.#acknowledgements);
    this.close();
  }

  close(): void {
    this.#end.abort();
  }

  #receive(events: readonly ServerEvent[]): void {
    for (const event of events) {
      if (this.#end.signal.aborted) return;
      this.#handle(event);
      this.#lastEventId = event.id ?? this.#lastEventId;
    }
    this.#report();
  }

  #handle({ name, data }: ServerEvent): void {
    switch (name) {
      case 'hello':
        this.#hello = helloEvent.parse(JSON.parse(data));
        break;
      case 'snapshot':
        for (const item of snapshotEvent.parse(JSON.parse(data)).instances) {
          this.#snapshot.push(...this.#readable(item));
        }
        break;
      case 'synced':
        this.#sync();
        break;
      case 'put':
        for (const instance of this.#readable(JSON.parse(data)))
          this.#changes.push({ type: 'put', instance });
        break;
      case 'remove':
        this.#changes.push({ type: 'remove', ...removeEvent.parse(JSON.parse(data)) });
        break;
      case 'drain':
        this.#report();
        this.#track(this.#release(drainEvent.parse(JSON.parse(data))));
        break;
      case 'ping':
        void this.#acknowledge();
        break;
      case 'isolated':
        void this.#leaveForBetterNode();
        break;
    }
  }

  /** If Redis is away for all of them, no node knows more than this one, and the watch stays. */
  async #leaveForBetterNode(): Promise<void> {
    const nowMs = this.#context.clock.nowMs();
    if (nowMs < this.#nextSearchAtMs) return;
    this.#nextSearchAtMs = nowMs + PING_INTERVAL_MS;
    if (this.#stream && (await seekNodeInStep(this.#stream))) this.close();
  }

  /** One record that this release cannot read must not cost it all the others. */
  #readable(item: unknown): Instance[] {
    if (isInstanceDocument(item)) return [toInstanceDocument(item)];
    this.#context.logger.warn('The registry sent an instance in an unknown form. It is skipped.');
    return [];
  }

  #sync(): void {
    if (this.#hello === undefined) throw new Error('its watch stream has no hello');
    const { resumed, epoch, ageMs: epochAgeMs } = this.#hello;
    if (!resumed)
      this.#context.sink.replace({ scope: this.scope, instances: this.#snapshot, epoch, epochAgeMs });
    this.#snapshot = [];
    this.synced = true;
    this.#report();
    this.#onSynced();
  }

  #report(): void {
    if (!this.synced || this.#end.signal.aborted) return;
    const changes = this.#changes;
    this.#changes = [];
    if (this.#successor !== undefined) return;
    this.#context.sink.apply(changes);
    this.position = this.#lastEventId;
  }

  async #release({ service, id, ticket }: z.output<typeof drainEvent>): Promise<void> {
    if (this.#successor !== undefined) await this.#successor;
    await this.#context.sink.released(service, id);
    await this.#acknowledge(ticket);
  }

  #track(acknowledgement: Promise<void>): void {
    this.#acknowledgements.add(acknowledgement);
    void acknowledgement.then(() => this.#acknowledgements.delete(acknowledgement));
  }

  /** A lost acknowledgement costs only time: the registry stops waiting by itself. */
  async #acknowledge(ticket?: string): Promise<void> {
    const watcher = this.#hello?.watcher;
    if (!watcher || this.#end.signal.aborted) return;
    await this.#stream
      ?.answer({ method: 'POST', path: paths.acknowledge(watcher, ticket) })
      .catch(() => undefined);
  }
}
