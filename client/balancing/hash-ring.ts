import type { Instance } from '../../core/instance.js';
import type { Backend } from './backend.js';
import { indexAbove } from './rotation.js';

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

function pointsOf(members: readonly Instance[]): Float64Array {
  const lightest = members.reduce((least, { weight }) => Math.min(least, weight || Infinity), Infinity);
  const points: number[] = [];
  members.forEach(({ id, weight }, owner) => {
    // Instances of weight 0 are only ever chosen among themselves.
    const share = weight > 0 ? weight / lightest : 1;
    const count = Math.min(share * POINTS_PER_INSTANCE, MOST_POINTS_PER_INSTANCE);
    const seed = hash(id);
    for (let point = 0; point < count; point++) points.push(mix(seed ^ mix(point)) * OWNERS + owner);
  });
  return Float64Array.from(points).sort();
}

/**
 * Maps keys to instances alike in every process. When one comes or goes, only its own keys move. It holds
 * the whole service and passes over those that a call may not use, so an ejection rebuilds nothing.
 */
export class HashRing {
  readonly #members: readonly Instance[];
  readonly #points: Float64Array;

  constructor(members: readonly Instance[]) {
    this.#members = members;
    this.#points = pointsOf(members);
  }

  fits(members: readonly Instance[]): boolean {
    return (
      members.length === this.#members.length &&
      this.#members.every(({ id, weight }, at) => id === members[at]?.id && weight === members[at].weight)
    );
  }

  /** Gives each key's owner among these of the ring's members. */
  among(backends: readonly Backend[]): (key: string) => Backend | undefined {
    const byId = new Map(backends.map((backend) => [backend.instance.id, backend]));
    const owners = this.#members.map(({ id }) => byId.get(id));
    const points = this.#points;
    return (key) => {
      const start = indexAbove(points, hash(key) * OWNERS);
      for (let step = 0; step < points.length; step++) {
        const owner = owners[(points[(start + step) % points.length] ?? 0) % OWNERS];
        if (owner !== undefined) return owner;
      }
      return undefined;
    };
  }
}
