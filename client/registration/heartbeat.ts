import { backoffMs, type Clock, pause, type Random } from '../../core/clock.js';
import { RECONNECT } from '../../core/connection/connection.js';
import { RegistryRefusedError } from '../../core/connection/errors.js';
import { messageOf, toError } from '../../core/errors.js';
import type { Logger } from '../../core/log.js';
import { ID_TAKEN } from '../../core/protocol.js';
import type { Announcement, RegistrationTransport } from './transport.js';

/** Beats come up to this much early, so that instances started together drift apart. */
const JITTER = 0.2;

/** By then every client that lost the registry has tried it again, and has had its answer. */
const REGROUP_MS = RECONNECT.longestMs + 500;

export interface HeartbeatContext {
  readonly transport: RegistrationTransport;
  /** What to announce now: the same object for as long as nothing changes. */
  readonly describe: (signal: AbortSignal) => Promise<Announcement>;
  readonly intervalMs: number;
  /** Whether its owner gives up after a first attempt with this error, and reports it. */
  readonly isFatal: (error: Error) => boolean;
  readonly clock: Clock;
  readonly random: Random;
  readonly logger: Logger;
}

/**
 * Keeps the registry's record of an instance alive and true. It is a single loop, so requests never
 * overtake each other, and no number of failures can start a second timer.
 */
export class Heartbeat {
  readonly #context: HeartbeatContext;
  readonly #stop = new AbortController();
  #nap = new AbortController();
  #running: Promise<void> | undefined;
  /** What the registry is believed to hold. */
  #accepted: Announcement | undefined;
  #problem: string | undefined;
  /** Another process has registered under this id, and keeps it for as long as it lives. */
  #displaced = false;
  /** Since when the registry has been unreachable. */
  #lostAtMs: number | undefined;
  /** Until when others may still be finding their way back to it. */
  #regroupedAtMs = Number.NEGATIVE_INFINITY;
  #onAttempt: (() => void) | undefined;
  #attending = false;
  #briefAttendances = 0;

  constructor(context: HeartbeatContext) {
    this.#context = context;
  }

  /** Makes the first attempt, and gives its error if it failed. It goes on either way. */
  start(): Promise<Error | undefined> {
    const first = this.#attempt(this.#context.isFatal);
    this.#running = first.then((error) => this.#run(error === undefined ? 0 : 1));
    return first;
  }

  /** Beats now, or straight after the beat that is under way. */
  hurry(): void {
    this.#nap.abort();
  }

  /**
   * A registry that is just back has not yet heard from all callers, nor from this instance's replacement,
   * so a drain would be acknowledged by nobody. Resolves when they have had time, or if it is still away.
   */
  async regrouped(): Promise<void> {
    if (this.#lostAtMs !== undefined) {
      this.hurry();
      await new Promise<void>((resolve) => {
        this.#onAttempt = resolve;
      });
    }
    const { clock } = this.#context;
    const waitMs = this.#regroupedAtMs - clock.nowMs();
    if (waitMs > 0) await pause(clock, waitMs);
  }

  /** Resolves when no request is under way, so that none can land after a deregistration. */
  async stop(): Promise<void> {
    this.#stop.abort();
    this.hurry();
    await this.#running;
  }

  async #run(earlierFailures: number): Promise<void> {
    for (let failures = earlierFailures; ; ) {
      await pause(this.#context.clock, this.#delayMs(failures), this.#nap.signal);
      if (this.#stop.signal.aborted) return;
      this.#nap = new AbortController();
      failures = (await this.#attempt()) === undefined ? 0 : failures + 1;
    }
  }

  #delayMs(failures: number): number {
    const { intervalMs, random } = this.#context;
    if (failures === 0) return intervalMs * (1 - JITTER * random());
    return backoffMs(failures - 1, RECONNECT.firstMs, Math.min(RECONNECT.longestMs, intervalMs), random);
  }

  async #attempt(isFatal?: HeartbeatContext['isFatal']): Promise<Error | undefined> {
    try {
      await this.#beat();
      this.#recover();
      return undefined;
    } catch (thrown) {
      const error = toError(thrown);
      if (error instanceof RegistryRefusedError) this.#displaced = error.status === ID_TAKEN;
      else this.#lostAtMs ??= this.#context.clock.nowMs();
      if (!this.#stop.signal.aborted && !isFatal?.(error)) this.#complain(error);
      return error;
    } finally {
      this.#onAttempt?.();
    }
  }

  #recover(): void {
    const { clock, logger } = this.#context;
    if (this.#problem !== undefined) logger.info('Heartbeats reach the registry again.');
    this.#problem = undefined;
    if (this.#lostAtMs === undefined) return;
    // Back-offs double, so after a short outage nobody's is much longer than the outage was.
    const nowMs = clock.nowMs();
    this.#regroupedAtMs = nowMs + Math.min(2 * (nowMs - this.#lostAtMs), REGROUP_MS);
    this.#lostAtMs = undefined;
  }

  async #beat(): Promise<void> {
    const { transport, describe, logger } = this.#context;
    const self = await describe(this.#stop.signal);
    const changed = self !== this.#accepted;
    const forgotten = (!changed || this.#displaced) && !(await transport.renew(self));
    this.#displaced = false;
    if (forgotten)
      logger.info('The registry had forgotten this instance, or its latest record. Registering again.');
    if (changed || forgotten) {
      // A registration may take effect though its answer is lost, so until then nothing is known.
      this.#accepted = undefined;
      await transport.register(self);
      this.#accepted = self;
    }
    if (!this.#attending && !this.#stop.signal.aborted) void this.#attend(self);
  }

  /** The end of the held connection is also the earliest sign of a restarted registry, so a beat follows. */
  async #attend(self: Announcement): Promise<void> {
    const { transport, clock, random, intervalMs } = this.#context;
    if (transport.attend === undefined) return;
    this.#attending = true;
    const startedMs = clock.nowMs();
    await transport.attend(self).catch(() => undefined);
    if (clock.nowMs() - startedMs >= RECONNECT.steadyMs) this.#briefAttendances = 0;
    await pause(
      clock,
      backoffMs(this.#briefAttendances++, RECONNECT.firstMs, intervalMs, random),
      this.#stop.signal,
    );
    this.#attending = false;
    this.hurry();
  }

  /** One line for each kind of trouble, however long it lasts. */
  #complain(error: unknown): void {
    const problem = error instanceof RegistryRefusedError ? `refused with ${error.status}` : 'unreachable';
    if (problem !== this.#problem)
      this.#context.logger.warn(`${messageOf(error)} Registration keeps trying.`);
    this.#problem = problem;
  }
}
