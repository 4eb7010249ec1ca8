import { Chain, type ChainLink } from '../../../core/chain.js';

interface Entry<Item> {
  readonly byAge: ChainLink<Item>;
  inLane: ChainLink<Entry<Item>> | undefined;
}

/** A queue in which the lanes take turns, so that a long one holds up no other. */
export class FairQueue<Item extends { readonly lane: string }> {
  readonly #byAge = new Chain<Item>();
  /** In the order of their turns. None is empty. */
  readonly #lanes = new Map<string, Chain<Entry<Item>>>();

  get size(): number {
    return this.#byAge.size;
  }

  get oldest(): Item | undefined {
    return this.#byAge.oldest;
  }

  /** Oldest first. The item just given may be removed meanwhile. */
  [Symbol.iterator](): Iterator<Item> {
    return this.#byAge[Symbol.iterator]();
  }

  get meanLaneSize(): number {
    return this.size / this.#lanes.size;
  }

  sizeOf(lane: string): number {
    return this.#lanes.get(lane)?.size ?? 0;
  }

  add(item: Item): void {
    const lane = this.#lanes.get(item.lane) ?? new Chain<Entry<Item>>();
    const entry: Entry<Item> = { byAge: this.#byAge.add(item), inLane: undefined };
    entry.inLane = lane.add(entry);
    if (lane.size === 1) this.#lanes.set(item.lane, lane);
  }

  /** Quick for the oldest of a lane, which is what runs out of time first. */
  remove(item: Item): void {
    const lane = this.#lanes.get(item.lane);
    if (lane === undefined) return;
    for (const entry of lane) {
      if (entry.byAge.item !== item) continue;
      this.#drop(lane, entry);
      return;
    }
  }

  /** Takes the oldest item of the lane whose turn it is. */
  take(): Item | undefined {
    const [lane] = this.#lanes.values();
    const entry = lane?.oldest;
    if (lane === undefined || entry === undefined) return undefined;
    const { item } = entry.byAge;
    if (this.#lanes.size > 1) {
      this.#lanes.delete(item.lane);
      this.#lanes.set(item.lane, lane);
    }
    this.#drop(lane, entry);
    return item;
  }

  #drop(lane: Chain<Entry<Item>>, { byAge, inLane }: Entry<Item>): void {
    this.#byAge.remove(byAge);
    lane.remove(inLane);
    if (lane.size === 0) this.#lanes.delete(byAge.item.lane);
  }
}
