import type { Backend } from './backend.js';
import { indexAbove } from './rotation.js';

/** Ketama's figure. It keeps each instance's share within about a tenth of fair. */
const POINTS_PER_INSTANCE = 160;
/** A point is its 32-bit hash times this, plus its owner's index: 52 bits, so a native sort orders both. */
const OWNERS = 2 ** 20;
const RING_LENGTH = 2 ** 32 * OWNERS;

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

function pointsOf(ids: readonly string[]): Float64Array {
  const points: number[] = [];
  ids.forEach((id, owner) => {
    const seed = hash(id);
    for (let point = 0; point < POINTS_PER_INSTANCE; point++)
      points.push(mix(seed ^ mix(point)) * OWNERS + owner);
  });
  return Float64Array.from(points).sort();
}

/**
 * Maps keys to instances alike in every process. A key goes to the point after it whose distance, divided by
 * its owner's weight, is least. No instance's claim depends on another's, so when one comes, goes or changes
 * its weight, only its own keys move. The ring holds the whole service and passes over those that a call may
 * not use, so an ejection rebuilds nothing.
 */
export class HashRing {
  readonly #ids: readonly string[];
  readonly #points: Float64Array;

  constructor(ids: readonly string[]) {
    this.#ids = ids;
    this.#points = pointsOf(ids);
  }

  fits(ids: readonly string[]): boolean {
    return ids.length === this.#ids.length && this.#ids.every((id, at) => id === ids[at]);
  }

  /** Gives each key's owner among these of the ring's members. */
  among(backends: readonly Backend[]): (key: string) => Backend | undefined {
    const byId = new Map(backends.map((backend) => [backend.instance.id, backend]));
    const owners = this.#ids.map((id) => byId.get(id));
    const heaviest = backends.reduce((most, backend) => Math.max(most, weightOf(backend)), 0);
    const points = this.#points;
    return (key) => {
      const place = hash(key) * OWNERS;
      const start = indexAbove(points, place);
      let best: Backend | undefined;
      let bestClaim = Number.POSITIVE_INFINITY;
      for (let at = start; at < start + points.length; at++) {
        const point = points[at % points.length] ?? 0;
        const distance = point - place + (at < points.length ? 0 : RING_LENGTH);
        if (distance / heaviest >= bestClaim) break;
        const owner = owners[point % OWNERS];
        if (owner === undefined || distance / weightOf(owner) >= bestClaim) continue;
        best = owner;
        bestClaim = distance / weightOf(owner);
      }
      return best;
    };
  }
}

/** Without slow start, which differs from process to process. Those of weight 0 only ever meet each other. */
function weightOf({ instance }: Backend): number {
  return instance.weight || 1;
}
