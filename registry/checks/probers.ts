import { crc32 } from 'node:zlib';
import type { Clock } from '../../core/clock.js';
import type { Cluster } from '../table/cluster.js';

const ANNOUNCE_EVERY_MS = 750;
/** Three announcements can be lost before a node's instances go to the others. */
const SILENT_AFTER_MS = 2_500;

/** What a node says of itself. One that says nothing, such as an older release, is given no instances. */
export interface Offer {
  /** Whether it probes Eureka's clients too. */
  readonly eureka: boolean;
  readonly doubts: boolean;
}

interface Prober extends Offer {
  readonly seed: number;
  readonly isSelf: boolean;
}

/** MurmurHash3's last step. A CRC alone is linear, and would rank the nodes alike for similar keys. */
function scramble(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}

/** Shares the instances among the nodes that probe, by rendezvous hashing: one that goes moves only its own. */
export class Probers {
  readonly #cluster: Cluster;
  readonly #clock: Clock;
  readonly #others = new Map<string, Offer & { heardAtMs: number }>();
  #probers: Prober[] = [];
  #own: Offer | undefined;
  #announcedAtMs = -Infinity;
  #outOfTouchAtMs = -Infinity;

  constructor(cluster: Cluster, clock: Clock) {
    this.#cluster = cluster;
    this.#clock = clock;
    cluster.listen((notice, node) => {
      if (notice.type === 'probing') this.#others.set(node, { ...notice, heardAtMs: clock.nowMs() });
      if (notice.type === 'joined') this.#announce();
    });
  }

  /** Whether every node that probes has had time to say so. */
  get areKnown(): boolean {
    return this.#clock.nowMs() - this.#outOfTouchAtMs > SILENT_AFTER_MS;
  }

  get hasConfidentOther(): boolean {
    return this.#probers.some(({ isSelf, doubts }) => !isSelf && !doubts);
  }

  /** Call this often, with this node's offer if it probes. True if the shares have changed. */
  refresh(self: string, own: Offer | undefined): boolean {
    const nowMs = this.#clock.nowMs();
    const hasChanged = own?.doubts !== this.#own?.doubts;
    this.#own = own;
    if (this.#cluster.isCutOff()) this.#outOfTouchAtMs = nowMs;
    if (hasChanged || nowMs - this.#announcedAtMs >= ANNOUNCE_EVERY_MS) this.#announce();
    const present = this.#cluster.others();
    for (const [name, { heardAtMs }] of this.#others) {
      if (nowMs - heardAtMs > SILENT_AFTER_MS || !present.includes(name)) this.#others.delete(name);
    }
    const offers: [string, Offer][] = own === undefined ? [...this.#others] : [[self, own], ...this.#others];
    const before = JSON.stringify(this.#probers);
    this.#probers = offers.map(([name, { eureka, doubts }]) => ({
      eureka,
      doubts,
      seed: crc32(name),
      isSelf: name === self,
    }));
    return JSON.stringify(this.#probers) !== before;
  }

  /** Who probes the instance with this key. A node that doubts itself gives way to any that does not. */
  of(key: string, isEurekaClient: boolean): 'self' | 'other' | 'nobody' {
    const hash = crc32(key);
    let best: Prober | undefined;
    let bestRank = -1;
    for (const prober of this.#probers) {
      if (isEurekaClient && !prober.eureka) continue;
      const rank = scramble(hash ^ prober.seed) + (prober.doubts ? 0 : 2 ** 32);
      if (rank > bestRank) [best, bestRank] = [prober, rank];
    }
    if (best === undefined) return 'nobody';
    return best.isSelf ? 'self' : 'other';
  }

  #announce(): void {
    if (this.#own === undefined) return;
    this.#announcedAtMs = this.#clock.nowMs();
    this.#cluster.tell({ type: 'probing', ...this.#own });
  }
}
