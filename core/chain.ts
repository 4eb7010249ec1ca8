/** An item's place in a Chain. */
export interface ChainLink<Item> {
  readonly item: Item;
  chain: Chain<Item> | undefined;
  older: ChainLink<Item> | undefined;
  newer: ChainLink<Item> | undefined;
}

/**
 * Items in the order of their adding, for what comes and goes with every request. A lasting Set would not do:
 * each table that it outgrows points to the next, so V8 promotes all that passes through to the old generation.
 */
export class Chain<Item> {
  size = 0;
  #oldest: ChainLink<Item> | undefined;
  #newest: ChainLink<Item> | undefined;

  get oldest(): Item | undefined {
    return this.#oldest?.item;
  }

  /** Oldest first. The item just given may be removed meanwhile. */
  *[Symbol.iterator](): Iterator<Item> {
    for (let link = this.#oldest; link !== undefined; ) {
      const { item, newer } = link;
      yield item;
      link = link.chain === this ? link.newer : newer;
    }
  }

  add(item: Item): ChainLink<Item> {
    const link = { item, chain: this, older: this.#newest, newer: undefined };
    if (this.#newest === undefined) this.#oldest = link;
    else this.#newest.newer = link;
    this.#newest = link;
    this.size++;
    return link;
  }

  /** Does nothing if it has been removed already. */
  remove(link: ChainLink<Item> | undefined): void {
    if (link?.chain !== this) return;
    const { older, newer } = link;
    if (older === undefined) this.#oldest = newer;
    else older.newer = newer;
    if (newer === undefined) this.#newest = older;
    else newer.older = older;
    link.chain = link.older = link.newer = undefined;
    this.size--;
  }
}
