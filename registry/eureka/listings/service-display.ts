import type { Instance } from '../../../core/instance.js';

const isTrusted = ({ status, suspect }: Instance): boolean => status === 'UP' && !suspect;

/** How the instances of one service are shown to Eureka's clients, where that depends on the others. */
export class ServiceDisplay {
  /** How many instances have each weight. */
  readonly #weights = new Map<number, number>();
  #trusted = 0;
  #suspects = 0;

  get isEmpty(): boolean {
    return this.#weights.size === 0;
  }

  /** Counts an instance that came, went or changed. True if the others may now be shown otherwise. */
  replace(before: Instance | undefined, after: Instance | undefined): boolean {
    const [hadTrusted, hadWeights] = [this.#trusted > 0, this.#weights.size > 1];
    if (before !== undefined) this.#count(before, -1);
    if (after !== undefined) this.#count(after, 1);
    return (this.#suspects > 0 && hadTrusted !== this.#trusted > 0) || hadWeights !== this.#weights.size > 1;
  }

  show(instance: Instance): Instance {
    // Eureka has no word for a suspect. As for native callers, one is used only when no other is left.
    const isHidden = instance.suspect && instance.status === 'UP' && this.#trusted > 0;
    // Readers differ on what a missing weight is: 1 for Spring, and 100 for APISIX.
    const lacksWeight = this.#weights.size > 1 && instance.weight === 1 && !instance.metadata.weight;
    if (!isHidden && !lacksWeight) return instance;
    const metadata = lacksWeight ? { ...instance.metadata, weight: '1' } : instance.metadata;
    return { ...instance, status: isHidden ? 'DOWN' : instance.status, metadata };
  }

  #count(instance: Instance, by: 1 | -1): void {
    const count = (this.#weights.get(instance.weight) ?? 0) + by;
    if (count > 0) this.#weights.set(instance.weight, count);
    else this.#weights.delete(instance.weight);
    if (isTrusted(instance)) this.#trusted += by;
    if (instance.suspect) this.#suspects += by;
  }
}
