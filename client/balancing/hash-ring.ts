import type { Endpoint } from './endpoint.js';
import { around, indexAbove } from './rotation.js';

/** Ketama's figure. It keeps each instance's share within about a tenth of fair. */
const POINTS_PER_INSTANCE = 160;
/** Bounds the ring when weights are far apart. */
const MOST_POINTS_PER_INSTANCE = 20 * POINTS_PER_INSTANCE;
/** A point is its 32-bit hash times this, plus its owner's index: 52 bits, so a native sort orders both. */
const OWNERS = 2 ** 20;

/** MurmurHash3's finaliser, which spreads similar inputs apart. */
function mix(input: number): number {
  let bits = Math.imul(input ^ (input >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}

/** FNV-1a. */
function hash(text: string): number {
  let bits = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) bits = Math.imul(bits ^ text.charCodeAt(i), 0x01000193);
  return mix(bits);
}

/** Maps keys to instances alike in every process. When one comes or goes, only its own keys move. */
export class HashRing {
  readonly #endpoints: readonly Endpoint[];
  readonly #points: Float64Array;

  constructor(endpoints: readonly Endpoint[]) {
    const lightest = endpoints.reduce((least, { instance }) => Math.min(least, instance.weight), Infinity);
    const points: number[] = [];
    endpoints.forEach(({ instance }, owner) => {
      const share = lightest > 0 ? instance.weight / lightest : 1;
      const count = Math.min(share * POINTS_PER_INSTANCE, MOST_POINTS_PER_INSTANCE);
      const seed = hash(instance.id);
      for (let point = 0; point < count; point++) points.push(mix(seed ^ mix(point)) * OWNERS + owner);
    });
    this.#endpoints = endpoints;
    this.#points = Float64Array.from(points).sort();
  }

  owner(key: string): Endpoint {
    const point = this.#points[indexAbove(this.#points, hash(key) * OWNERS) % this.#points.length] ?? 0;
    return around(this.#endpoints, point % OWNERS);
  }
}
