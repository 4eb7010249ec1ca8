/** A queue in which the lanes take turns, so that a long one holds up no other. */
export class FairQueue<Item extends { readonly lane: string }> {
  readonly #byAge = new Set<Item>();
  /** In the order of their turns. None is empty. */
  readonly #lanes = new Map<string, Set<Item>>();

  get size(): number {
    return this.#byAge.size;
  }

  /** Oldest first. Items may be removed meanwhile. */
  [Symbol.iterator](): Iterator<Item> {
    return this.#byAge.values();
  }

  get meanLaneSize(): number {
    return this.size / this.#lanes.size;
  }

  sizeOf(lane: string): number {
    return this.#lanes.get(lane)?.size ?? 0;
  }

  add(item: Item): void {
    this.#byAge.add(item);
    this.#lanes.set(item.lane, (this.#lanes.get(item.lane) ?? new Set<Item>()).add(item));
  }

  remove(item: Item): void {
    const lane = this.#lanes.get(item.lane);
    this.#byAge.delete(item);
    lane?.delete(item);
    if (lane?.size === 0) this.#lanes.delete(item.lane);
  }

  /** Takes the oldest item of the lane whose turn it is. */
  take(): Item | undefined {
    const [lane] = this.#lanes.values();
    const [item] = lane ?? [];
    if (lane === undefined || item === undefined) return undefined;
    if (this.#lanes.size > 1) {
      this.#lanes.delete(item.lane);
      this.#lanes.set(item.lane, lane);
    }
    this.remove(item);
    return item;
  }
}
