import { backoffMs, type Cancel } from '../../core/clock.js';
import { RECONNECT } from '../../core/connection/connection.js';
import { toError } from '../../core/errors.js';
import type { Scope, Source, SourceContext } from './source.js';
import { Watch } from './watch.js';

/** Holds one watch stream open: it resumes after a cut, and is replaced when the scope widens. */
export class NativeSource implements Source {
  readonly #context: SourceContext;
  #scope: Scope = 'all';
  /** The latest watch, open or not. */
  #watch: Watch | undefined;
  #cancelReconnect: Cancel | undefined;
  #failures = 0;
  #closed = false;

  constructor(context: SourceContext) {
    this.#context = context;
  }

  follow(scope: Scope): void {
    this.#scope = scope;
    // A watch that is still syncing may finish first: somebody is waiting for its answer too.
    if (this.#watch === undefined || this.#watch.synced || this.#cancelReconnect) this.#connect();
  }

  close(): void {
    this.#closed = true;
    this.#cancelReconnect?.();
    this.#watch?.close();
  }

  #connect(): void {
    this.#cancelReconnect?.();
    this.#cancelReconnect = undefined;
    const previous = this.#watch;
    const position = previous?.scope === this.#scope ? previous.position : undefined;
    const startedMs = this.#context.clock.nowMs();
    let takeOver: (() => void) | undefined;
    const watch = new Watch(this.#context, this.#scope, position, () => {
      takeOver?.();
      if (watch.scope !== this.#scope) this.#connect();
    });
    this.#watch = watch;
    void previous?.retire(
      new Promise((resolve) => {
        takeOver = resolve;
      }),
    );
    watch.run().catch((error: unknown) => {
      if (!watch.synced) previous?.close();
      if (this.#watch === watch && !this.#closed) this.#reconnect(watch, startedMs, toError(error));
    });
  }

  #reconnect(ended: Watch, startedMs: number, error: Error): void {
    const { clock, random, sink } = this.#context;
    if (ended.synced && clock.nowMs() - startedMs >= RECONNECT.steadyMs) this.#failures = 0;
    // A stream that worked and was cut is no news yet: the next one usually resumes it.
    if (!ended.synced) sink.lost(error);
    const delayMs = backoffMs(this.#failures++, RECONNECT.firstMs, RECONNECT.longestMs, random);
    this.#cancelReconnect = clock.after(delayMs, () => this.#connect());
  }
}
