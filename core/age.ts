/** In the largest unit that gives at least two of it. */
export function age(ms: number): string {
  const units = [
    ['d', 864e5],
    ['h', 36e5],
    ['min', 6e4],
  ] as const;
  const [unit, unitMs] = units.find(([, size]) => ms >= 2 * size) ?? ['s', 1000];
  return `${Math.floor(ms / unitMs)} ${unit}`;
}
