import type { Cancel } from '../../core/clock.js';

/** What a starting node still waits for before it has the whole list. */
export class Readiness {
  readonly #holds = new Set<{ what: string }>();

  get ready(): boolean {
    return this.#holds.size === 0;
  }

  get waitingFor(): string[] {
    return [...this.#holds].map(({ what }) => what);
  }

  hold(what: string): Cancel {
    const hold = { what };
    this.#holds.add(hold);
    return () => this.#holds.delete(hold);
  }
}
