import { backoffMs, type Cancel } from '../../core/clock.js';
import { RECONNECT } from '../../core/connection/connection.js';
import { SilenceError } from '../../core/connection/stream.js';
import { codeOf, toError } from '../../core/errors.js';
import { Poller } from './poller.js';
import type { Scope, Source, SourceContext } from './source.js';
import { Watch } from './watch.js';

/** A registry sends its list without a pause. This leaves time to poll before a first call stops waiting. */
const LIST_PATIENCE_MS = 1_000;

const timedOut = ({ cause }: Error): boolean =>
  cause instanceof SilenceError || codeOf(cause) === 'UND_ERR_HEADERS_TIMEOUT';

/**
 * Holds one watch stream open: it resumes after a cut, and is replaced when the scope widens. While the
 * stream does not get through, the list is polled.
 */
export class NativeSource implements Source {
  readonly #context: SourceContext;
  #scope: Scope = 'all';
  /** The latest watch, open or not. */
  #watch: Watch | undefined;
  #cancelReconnect: Cancel | undefined;
  #cancelPatience: Cancel | undefined;
  #poller: Poller | undefined;
  #hasBlamedProxy = false;
  #failures = 0;
  #closed = false;

  constructor(context: SourceContext) {
    this.#context = context;
  }

  follow(scope: Scope): void {
    this.#scope = scope;
    this.#poller?.hurry();
    // A watch that is still syncing may finish first: somebody is waiting for its answer too.
    if (this.#watch === undefined || this.#watch.synced || this.#cancelReconnect) this.#connect();
  }

  close(): void {
    this.#closed = true;
    this.#cancelReconnect?.();
    this.#stopPolling();
    this.#watch?.close();
  }

  #connect(): void {
    this.#cancelReconnect?.();
    this.#cancelReconnect = undefined;
    this.#cancelPatience?.();
    const previous = this.#watch;
    const position =
      previous?.scope === this.#scope && !this.#poller?.hasReported ? previous.position : undefined;
    const startedMs = this.#context.clock.nowMs();
    let takeOver: (() => void) | undefined;
    const watch = new Watch(this.#context, this.#scope, position, () => {
      // Changes replayed onto a polled list would leave out whatever the poll saw on another node.
      const isMuddled = position !== undefined && this.#poller?.hasReported;
      if (isMuddled) watch.position = undefined;
      this.#stopPolling();
      takeOver?.();
      if (watch.scope !== this.#scope || isMuddled) this.#connect();
    });
    this.#watch = watch;
    this.#pollIfStuck(watch, LIST_PATIENCE_MS);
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
    this.#cancelPatience?.();
    if (!ended.synced && timedOut(error)) this.#pollAndExplain();
    // A stream that worked and was cut is no news yet: the next one usually resumes it.
    if (!ended.synced && !this.#poller?.works) sink.lost(error);
    const delayMs = backoffMs(this.#failures++, RECONNECT.firstMs, RECONNECT.longestMs, random);
    this.#cancelReconnect = clock.after(delayMs, () => this.#connect());
  }

  /** A proxy that buffers passes on nothing of a short list, and all but the end of a long one. */
  #pollIfStuck(watch: Watch, delayMs: number): void {
    const { clock } = this.#context;
    this.#cancelPatience = clock.after(delayMs, () => {
      const leftMs = watch.heardAtMs + LIST_PATIENCE_MS - clock.nowMs();
      if (leftMs >= 1) this.#pollIfStuck(watch, leftMs);
      else this.#poll();
    });
  }

  #pollAndExplain(): void {
    this.#poll();
    if (!this.#poller?.works || this.#hasBlamedProxy) return;
    const { logger, connection, settings } = this.#context;
    this.#hasBlamedProxy = true;
    logger.warn(
      { registry: connection.url, pollIntervalMs: settings.pollInterval },
      'The registry answers, but its watch stream does not arrive: a proxy is probably buffering it. Turn ' +
        'that off for /v1/watch (in nginx, `proxy_buffering off`). Until then the list is polled.',
    );
  }

  #poll(): void {
    this.#poller ??= new Poller(this.#context, () => this.#scope);
  }

  #stopPolling(): void {
    this.#cancelPatience?.();
    this.#poller?.close();
    this.#poller = undefined;
    this.#hasBlamedProxy = false;
  }
}
