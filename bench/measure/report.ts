/** Prints a Markdown table, ready for docs/performance.md. */
export function printTable(
  title: string,
  header: readonly string[],
  rows: readonly (readonly string[])[],
): void {
  const lines = [header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`);
  console.log(`\n${title}\n\n${lines.join('\n')}\n`);
}

/** Prints how a target came out. A miss makes the run exit with 1. */
export function judge(target: string, measured: string, met: boolean): void {
  console.log(`${met ? 'met   ' : 'MISSED'} ${target}: ${measured}`);
  if (!met) process.exitCode = 1;
}
