import { printable } from '../../core/text.js';

/** An empty cell shows a dash, so that the columns can be counted. Headings alone make no table. */
export function table(rows: readonly string[][]): string[] {
  if (rows.length === 1) return [];
  const cells = rows.map((row) => row.map((cell) => printable(cell) || '-'));
  const widths = cells.reduce<number[]>(
    (widest, row) => row.map((cell, column) => Math.max(cell.length, widest[column] ?? 0)),
    [],
  );
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}
