/** What is left of a name once case and separators are set aside: `strip-prefix` equals `stripPrefix`. */
export function relaxed(name: string): string {
  return name.toLowerCase().replace(/[-_]/g, '');
}

/** Insertions, deletions, replacements and swaps of neighbours that turn one text into the other. */
function editDistance(from: string, to: string): number {
  let beforeLast: number[] = [];
  let last = Array.from({ length: to.length + 1 }, (_, column) => column);
  const at = (cells: number[], column: number): number => cells[column] ?? Number.POSITIVE_INFINITY;
  for (let row = 1; row <= from.length; row++) {
    const cells = [row];
    for (let column = 1; column <= to.length; column++) {
      const swapped = from[row - 1] === to[column - 2] && from[row - 2] === to[column - 1];
      cells[column] = Math.min(
        at(last, column) + 1,
        at(cells, column - 1) + 1,
        at(last, column - 1) + (from[row - 1] === to[column - 1] ? 0 : 1),
        swapped ? at(beforeLast, column - 2) + 1 : Number.POSITIVE_INFINITY,
      );
    }
    [beforeLast, last] = [last, cells];
  }
  return at(last, to.length);
}

/** The candidate that `name` is most likely a slip for. By default, a third of it may be wrong, up to 3 letters. */
export function nearest(
  name: string,
  candidates: Iterable<string>,
  maxEdits: number = Math.min(3, Math.ceil(name.length / 3)),
): string | undefined {
  const wanted = relaxed(name);
  let best: string | undefined;
  let bestDistance = maxEdits + 1;
  for (const candidate of candidates) {
    const offered = relaxed(candidate);
    if (Math.abs(offered.length - wanted.length) >= bestDistance) continue;
    const distance = editDistance(wanted, offered);
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance];
  }
  return best;
}

export function didYouMean(suggestion: string | undefined): string {
  return suggestion === undefined ? '' : `; did you mean ${suggestion}?`;
}
