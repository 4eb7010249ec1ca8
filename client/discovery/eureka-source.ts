import { backoffMs, pause } from '../../core/clock.js';
import { parseJson, RegistryRefusedError } from '../../core/connection/errors.js';
import { toError } from '../../core/errors.js';
import { type Applications, readApplications } from '../../core/eureka/read.js';
import { type EurekaRecord, StatusTally } from '../../core/eureka/record.js';
import type { Change, Source, SourceContext } from './source.js';

/** Netflix's server answers 406 to a reader that does not offer gzip. */
const HEADERS = { accept: 'application/json', 'accept-encoding': 'gzip' };
/** A delta reaches back 180 s, and may come from a cache that is 30 s old. */
const DELTA_REACH_MS = 150_000;
const RETRY_BASE_MS = 250;
/** Spreads the polls of clients that started together. */
const JITTER = 0.1;

type Copy = ReadonlyMap<string, EurekaRecord>;

const keyOf = ({ instance }: EurekaRecord): string => `${instance.service}/${instance.id}`;

/** Polls a Eureka server: the whole list once, then deltas for as long as their hash agrees. */
export class EurekaSource implements Source {
  readonly #context: SourceContext;
  readonly #closing = new AbortController();
  #polling: Promise<void> | undefined;
  /** What the server lists, as far as is known. */
  #copy: Copy = new Map();
  /** Where and when the copy was last found current. Unset after a failure. */
  #checked: { readonly url: string; readonly atMs: number } | undefined;
  #epoch: { readonly number: number; readonly beganAtMs: number } | undefined;
  #lastProblems = '';

  constructor(context: SourceContext) {
    this.#context = context;
  }

  follow(): void {
    this.#polling ??= this.#pollUntilClosed();
  }

  close(): void {
    this.#closing.abort();
  }

  async #pollUntilClosed(): Promise<void> {
    const { clock, random, settings, sink } = this.#context;
    const { signal } = this.#closing;
    let failures = 0;
    while (!signal.aborted) {
      let delayMs = settings.pollInterval * (1 - JITTER * random());
      try {
        await this.#poll();
        failures = 0;
      } catch (error) {
        if (signal.aborted) return;
        this.#checked = undefined;
        sink.lost(toError(error));
        delayMs = backoffMs(failures++, RETRY_BASE_MS, settings.pollInterval, random);
      }
      await pause(clock, delayMs, signal);
    }
  }

  async #poll(): Promise<void> {
    const { clock, connection, settings } = this.#context;
    const delta = settings.deltas && this.#checked !== undefined ? await this.#fetchDelta() : undefined;
    // The hash only counts statuses, so it cannot be trusted to reveal a gap between deltas.
    const unbroken =
      this.#checked?.url === connection.url && clock.nowMs() - this.#checked.atMs < DELTA_REACH_MS;
    if (delta === undefined || !unbroken || !this.#takeDelta(delta)) {
      this.#takeList(await this.#fetchList(), delta?.records ?? []);
    }
    this.#checked = { url: connection.url, atMs: clock.nowMs() };
  }

  /** Undefined from a server that has deltas turned off, or is still starting. */
  async #fetchDelta(): Promise<Applications | undefined> {
    const { signal } = this.#closing;
    const reply = await this.#context.connection.request({
      method: 'GET',
      path: '/apps/delta',
      headers: HEADERS,
      signal,
    });
    return reply.status === 403 || reply.status === 404 ? undefined : this.#read(reply);
  }

  async #fetchList(): Promise<Applications> {
    const { connection, logger } = this.#context;
    const request = { method: 'GET', path: '/apps/', headers: HEADERS, unavailable: 403 } as const;
    const list = this.#read(await connection.request({ ...request, signal: this.#closing.signal }));
    const problems = list.problems.slice(0, 5).join('; ');
    if (problems !== '' && problems !== this.#lastProblems) {
      logger.warn(`${list.problems.length} of the registry's instances cannot be read: ${problems}`);
    }
    this.#lastProblems = problems;
    return list;
  }

  #read(reply: { status: number; text: string }): Applications {
    this.#closing.signal.throwIfAborted();
    if (reply.status !== 200) throw new RegistryRefusedError('list its instances', reply);
    return readApplications(parseJson(reply.text), this.#context.clock.wallMs());
  }

  /** Changes nothing, and gives false, if the result would not match the server's hash. */
  #takeDelta({ records, hashcode }: Applications): boolean {
    const copy = new Map(this.#copy);
    for (const record of records) {
      if (record.action === 'DELETED') copy.delete(keyOf(record));
      else copy.set(keyOf(record), record);
    }
    const tally = new StatusTally();
    for (const { instance } of copy.values()) tally.replace(undefined, instance);
    if (tally.hashcode !== hashcode) return false;
    this.#copy = copy;
    this.#context.sink.apply(records.map(changeOf));
    return true;
  }

  #takeList({ records }: Applications, recent: readonly EurekaRecord[]): void {
    const { clock, sink } = this.#context;
    if (this.#epoch === undefined || looksRestarted(this.#copy, records)) {
      this.#epoch = {
        number: (this.#epoch?.number ?? 0) + 1,
        beganAtMs: clock.nowMs() - leastAgeMs(records),
      };
    }
    this.#copy = new Map(records.map((record) => [keyOf(record), record]));
    sink.replace({
      scope: 'all',
      instances: records.map(({ instance }) => instance),
      epoch: `eureka-${this.#epoch.number}`,
      epochAgeMs: clock.nowMs() - this.#epoch.beganAtMs,
    });
    // An instance that the server says it removed gets no grace, whatever else looked like a restart.
    const removed = recent.filter((record) => record.action === 'DELETED' && !this.#copy.has(keyOf(record)));
    if (removed.length > 0) sink.apply(removed.map(changeOf));
  }
}

function changeOf({ action, instance }: EurekaRecord): Change {
  return action === 'DELETED'
    ? { type: 'remove', service: instance.service, id: instance.id }
    : { type: 'put', instance };
}

/** A server stamps each registration it takes, so one stamp that has not changed proves that it kept its memory. */
function looksRestarted(known: Copy, listed: readonly EurekaRecord[]): boolean {
  return (
    known.size > 0 && !listed.some((record) => known.get(keyOf(record))?.registeredAt === record.registeredAt)
  );
}

/** How long the server must have been running, by its own clock alone. */
function leastAgeMs(records: readonly EurekaRecord[]): number {
  const stamps = records.map(({ registeredAt }) => registeredAt).filter((stamp) => stamp > 0);
  if (stamps.length === 0) return 0;
  return stamps.reduce((a, b) => Math.max(a, b)) - stamps.reduce((a, b) => Math.min(a, b));
}
