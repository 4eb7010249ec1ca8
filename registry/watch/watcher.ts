import type { Writable } from 'node:stream';
import {
  PING_INTERVAL_MS,
  SILENCE_LIMIT_MS,
  type WatchEvents,
  type WatchQuery,
} from '../../core/protocol.js';
import type { Registry } from '../table/registry.js';
import { type Frames, frame, PIECE_CHARACTERS } from './frames.js';

/** Silence is counted in pings, not time, so that a stall of the registry cuts nobody off. */
const PATIENCE_PINGS = SILENCE_LIMIT_MS / PING_INTERVAL_MS;

/**
 * One watch stream. It has no queue: it is a cursor into the change log that moves only as fast as the
 * reader takes its text. A reader whose cursor falls off the log is cut off, and starts afresh.
 */
export class Watcher {
  /** Null unless it has promised to acknowledge. */
  readonly id: string | null;
  readonly #output: Writable;
  readonly #registry: Registry;
  readonly #frames: Frames;
  readonly #services: ReadonlySet<string> | undefined;
  /** The greeting and any snapshot, last first. */
  readonly #opening: string[];
  /** The revision after which `synced` is due, until it is sent. */
  #syncedAt: number | undefined;
  #cursor: number;
  #pingDue = false;
  #unansweredPings = 0;
  #blockedPings = 0;
  readonly #drains = new Map<string, { unsent: string; done: () => void }>();

  constructor(id: string | null, query: WatchQuery, output: Writable, registry: Registry, frames: Frames) {
    const { log } = registry;
    const resumeAt = log.resume(query.position ?? '');
    const resumed = resumeAt !== undefined;
    this.id = id;
    this.#output = output;
    this.#registry = registry;
    this.#frames = frames;
    this.#services = query.services && new Set(query.services);
    this.#cursor = resumeAt ?? log.revision;
    this.#syncedAt = log.revision;
    const pulse = query.pulse || undefined;
    const hello = frame('hello', { watcher: id, resumed, epoch: log.epoch, ageMs: registry.ageMs, pulse });
    this.#opening = [hello, ...(resumed ? [] : this.#snapshot())].reverse();
    output.on('drain', () => {
      this.#blockedPings = 0;
      this.pump();
    });
    output.on('close', () => {
      for (const { done } of this.#drains.values()) done();
    });
  }

  watches(service: string): boolean {
    return this.#services?.has(service) ?? true;
  }

  /** Writes what is due, until there is no more or the reader must catch up. */
  pump(): void {
    while (this.#output.writable && !this.#output.writableNeedDrain) {
      let text = '';
      for (let next = this.#next(); next !== undefined; next = this.#next()) {
        text += next;
        if (text.length >= PIECE_CHARACTERS) break;
      }
      if (text === '') return;
      this.#output.write(text);
    }
  }

  ping(): void {
    if (this.#output.writableNeedDrain) this.#blockedPings++;
    if (Math.max(this.#blockedPings, this.#unansweredPings) >= PATIENCE_PINGS) this.#output.destroy();
    this.#pingDue = true;
    this.pump();
  }

  /** Text is written in whole events, so this never lands inside one. A comment costs a reader nothing. */
  pulse(isCutOff: boolean): void {
    if (!this.#output.writable || this.#output.writableNeedDrain) return;
    this.#output.write(isCutOff ? frame('isolated', {}) : ':\n\n');
  }

  /** Calls `done` when the reader acknowledges the drain, or goes away. */
  announceDrain(drain: WatchEvents['drain'], done: () => void): void {
    this.#drains.set(drain.ticket, { unsent: frame('drain', drain), done });
    this.pump();
  }

  forgetDrain(ticket: string): void {
    this.#drains.delete(ticket);
  }

  acknowledge(ticket: string | undefined): void {
    this.#unansweredPings = 0;
    if (ticket === undefined) return;
    this.#drains.get(ticket)?.done();
    this.forgetDrain(ticket);
  }

  end(): void {
    this.pump();
    this.#output.end();
  }

  #snapshot(): string[] {
    const { services } = this.#registry;
    return [...(this.#services ?? services.keys())].flatMap((name) => {
      const service = services.get(name);
      return service === undefined ? [] : this.#frames.ofService(service);
    });
  }

  /** The next text to send, which is empty for a change to a service that it does not watch. */
  #next(): string | undefined {
    const { log } = this.#registry;
    if (this.#opening.length > 0) return this.#opening.pop();
    if (this.#cursor === this.#syncedAt) {
      this.#syncedAt = undefined;
      return frame('synced', {}, log.position(this.#cursor));
    }
    return this.#cursor < log.revision ? this.#nextChange() : this.#nextSignal();
  }

  #nextChange(): string | undefined {
    const change = this.#registry.log.at(this.#cursor + 1);
    if (change === undefined) {
      this.#output.destroy();
      return undefined;
    }
    this.#cursor++;
    return this.watches(change.lease.instance.service) ? this.#frames.ofChange(change) : '';
  }

  /** Drains come after all changes, so that a reader has applied the one that it acknowledges. */
  #nextSignal(): string | undefined {
    for (const drain of this.#drains.values()) {
      const { unsent } = drain;
      drain.unsent = '';
      if (unsent !== '') return unsent;
    }
    if (!this.#pingDue) return undefined;
    this.#pingDue = false;
    if (this.id !== null) this.#unansweredPings++;
    return frame('ping', {}, this.#registry.log.position(this.#cursor));
  }
}
