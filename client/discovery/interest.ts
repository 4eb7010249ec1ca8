import { type Clock, pause } from '../../core/clock.js';
import type { Scope } from './source.js';

/** The names travel in a URL, so past this many characters it is simpler to follow everything. */
const MAX_NAME_CHARACTERS = 2_000;
/** A registry that neither answers nor refuses holds up a first call, or a gateway's start, this long. */
const FIRST_ANSWER_WAIT_MS = 3_000;

const ANSWERED = Promise.resolve();

interface Wait {
  readonly answered: Promise<void>;
  readonly end: AbortController;
}

/** Which services this process has asked for, and who still waits for the first word about them. */
export class Interest {
  readonly #clock: Clock;
  readonly #onWiden: () => void;
  readonly #waits = new Map<string | undefined, Wait>();
  #names: Set<string> | 'all' = new Set();
  #characters = 0;

  constructor(clock: Clock, onWiden: () => void) {
    this.#clock = clock;
    this.#onWiden = onWiden;
  }

  get scope(): Scope {
    return this.#names === 'all' ? 'all' : new Set(this.#names);
  }

  /** Asks for one service or, with no name, for all. Resolves at the first answer, good or bad. */
  add(service?: string): Promise<void> {
    if (this.#names === 'all' || (service !== undefined && this.#names.has(service))) {
      return (this.#waits.get(service) ?? this.#waits.get(undefined))?.answered ?? ANSWERED;
    }
    this.#characters += service === undefined ? 0 : encodeURIComponent(service).length + 1;
    const key = this.#characters > MAX_NAME_CHARACTERS ? undefined : service;
    if (key === undefined) this.#names = 'all';
    else this.#names.add(key);
    const end = new AbortController();
    const answered = pause(this.#clock, FIRST_ANSWER_WAIT_MS, end.signal);
    this.#waits.set(key, { answered, end });
    this.#onWiden();
    return answered;
  }

  /** The registry has listed this scope. */
  answered(scope: Scope): void {
    if (scope === 'all') this.#names = 'all';
    this.endWaits(scope);
  }

  endWaits(scope: Scope = 'all'): void {
    for (const [service, { end }] of this.#waits) {
      if (scope !== 'all' && (service === undefined || !scope.has(service))) continue;
      this.#waits.delete(service);
      end.abort();
    }
  }
}
