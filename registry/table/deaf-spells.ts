/** A spell that began before this many others is long over. */
const REMEMBERED = 100;

/** The stretches of time in which heartbeats may have gone unheard. Their causes overlap, and count once. */
export class DeafSpells {
  /** Apart from each other, oldest first. */
  #spells: { fromMs: number; toMs: number }[] = [];

  /** Adds one that ends now, and gives how much of it was not yet known. */
  add(fromMs: number, nowMs: number): number {
    const earlier = this.#spells.filter(({ toMs }) => toMs < fromMs);
    const overlapping = this.#spells.slice(earlier.length);
    const knownMs = overlapping.reduce((sum, spell) => sum + spell.toMs - Math.max(spell.fromMs, fromMs), 0);
    const merged = { fromMs: Math.min(fromMs, overlapping[0]?.fromMs ?? fromMs), toMs: nowMs };
    this.#spells = [...earlier.slice(-REMEMBERED), merged];
    return Math.max(0, nowMs - fromMs - knownMs);
  }
}
