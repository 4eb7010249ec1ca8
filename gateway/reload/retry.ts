import type { Cancel, Clock } from '../../core/clock.js';
import { messageOf } from '../../core/errors.js';
import type { Logger } from '../../core/log.js';

const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 30_000;

/** Whether the machine is at fault, and not the file. The message tells, as it alone crosses from a worker. */
export function isShortage(error: unknown): boolean {
  return /\b(EMFILE|ENFILE|ENOMEM|EAGAIN|EIO)\b/.test(messageOf(error));
}

/** Tries a change again until it is taken up: each second during a shortage, and otherwise ever more seldom. */
export class Retry {
  readonly #clock: Clock;
  readonly #logger: Logger;
  readonly #again: () => void;
  #cancel: Cancel | undefined;
  #pauseMs = FIRST_PAUSE_MS;
  #lastProblem: string | undefined;
  #closed = false;

  constructor({ clock, logger }: { clock: Clock; logger: Logger }, again: () => void) {
    this.#clock = clock;
    this.#logger = logger;
    this.#again = again;
  }

  /** Logs the problem, unless the try before had the same. */
  failed(problem: string): void {
    if (problem !== this.#lastProblem) {
      this.#logger.error(problem);
      this.#pauseMs = FIRST_PAUSE_MS;
    } else if (!isShortage(problem)) this.#pauseMs = Math.min(2 * this.#pauseMs, LONGEST_PAUSE_MS);
    this.#lastProblem = problem;
    this.#cancel?.();
    if (!this.#closed) this.#cancel = this.#clock.after(this.#pauseMs, this.#again);
  }

  succeeded(): void {
    this.#cancel?.();
    this.#lastProblem = undefined;
  }

  close(): void {
    this.#closed = true;
    this.#cancel?.();
  }
}
