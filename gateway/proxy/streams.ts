import type { Output } from './output.js';

type Kind = 'events' | 'websocket';

/** The answers that never finish by themselves, each with the way to end it cleanly. */
export class EndlessStreams {
  readonly #open = new Map<Output, { readonly kind: Kind; readonly end: () => void }>();

  add(output: Output, kind: Kind, end: () => void): void {
    this.#open.set(output, { kind, end });
    output.once('close', () => this.#open.delete(output));
  }

  has(output: Output): boolean {
    return this.#open.has(output);
  }

  end(kind: Kind): void {
    for (const [output, stream] of this.#open) {
      if (stream.kind !== kind) continue;
      this.#open.set(output, { kind, end: () => undefined });
      stream.end();
    }
  }
}
