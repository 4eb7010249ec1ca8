import type { Random } from '../../core/clock.js';

/** Steps of the golden ratio cover [0, 1) more evenly than any others, however few are taken. */
const GOLDEN_STEP = (Math.sqrt(5) - 1) / 2;

/** The first index whose value is above `value`, in an ascending list; its length if there is none. */
export function indexAbove(ascending: Float64Array, value: number): number {
  let low = 0;
  let high = ascending.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((ascending[middle] ?? 0) > value) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The item at `index`, going round the list as often as needed. */
export function around<Item>(items: readonly Item[], index: number): Item {
  const item = items[index % items.length];
  if (item === undefined) throw new RangeError('There is nothing to choose from.');
  return item;
}

/** Deals out indexes in proportion to their weights: in turn, or at random. */
export class Rotation {
  readonly #count: number;
  readonly #random: Random;
  /** Where each index's stretch of [0, 1) ends. With equal weights there is no need. */
  readonly #ends: Float64Array | undefined;
  #turn: number;
  #point: number;

  constructor(weights: readonly number[], random: Random) {
    this.#count = weights.length;
    this.#random = random;
    // A random start keeps many callers, or one whose list keeps changing, from favouring the first.
    this.#point = random();
    this.#turn = Math.floor(this.#point * weights.length);
    if (weights.every((weight) => weight === weights[0])) return;
    const total = weights.reduce((sum, weight) => sum + weight);
    let reached = 0;
    this.#ends = Float64Array.from(weights, (weight) => {
      reached += weight;
      return reached / total;
    });
  }

  next(): number {
    if (this.#ends === undefined) {
      this.#turn = (this.#turn + 1) % this.#count;
      return this.#turn;
    }
    this.#point = (this.#point + GOLDEN_STEP) % 1;
    return indexAbove(this.#ends, this.#point);
  }

  draw(): number {
    const point = this.#random();
    return this.#ends === undefined ? Math.floor(point * this.#count) : indexAbove(this.#ends, point);
  }

  /** A random index other than `taken`, of which there must be one. */
  drawOther(taken: number): number {
    if (this.#ends === undefined) {
      return (taken + 1 + Math.floor(this.#random() * (this.#count - 1))) % this.#count;
    }
    const start = this.#ends[taken - 1] ?? 0;
    const length = (this.#ends[taken] ?? 1) - start;
    const point = this.#random() * (1 - length);
    return indexAbove(this.#ends, point < start ? point : point + length);
  }
}
