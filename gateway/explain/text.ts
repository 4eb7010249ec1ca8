import { STATUS_CODES } from 'node:http';
import { printable } from '../../core/text.js';
import type { Explanation, Probe, Routed } from './explanation.js';

type Row = readonly string[];

/** An explanation for a terminal. */
export function explanationText({ method, url }: Probe, explanation: Explanation): string {
  const skipped = explanation.skipped.map(({ route, pattern, reason }) => [route, pattern, reason]);
  const heading = printable(`${method} ${url}`);
  if ('status' in explanation) {
    const { status, message } = explanation;
    const answer = table([['Answer', `${status} ${STATUS_CODES[status]}: ${message}`]]);
    return [heading, answer, ...section('Routes tried', skipped)].join('\n\n');
  }
  const { route, pattern, origin, path, withheldHeaders, filters, settings } = explanation;
  const summary = table([
    ['Route', `${route}, ${pattern} (${origin})`],
    ...listRow('When', explanation.conditions),
    ...listRow(
      'Variables',
      Object.entries(explanation.variables ?? {}).map((pair) => pair.join(' = ')),
    ),
    ['Target', targetOf(explanation)],
    ...listRow('Rewrite', explanation.rewrite, ', then '),
    ...(explanation.redirect ? [] : [['Path', path]]),
    ...(withheldHeaders.length > 0 ? [['Withheld', withheldHeaders.join(', ')]] : []),
  ]);
  const filterRows = filters.map(({ phase, order, name, disabled, summary }) => [
    phase,
    String(order),
    name,
    disabled ? '(disabled)' : (summary ?? ''),
  ]);
  return [
    heading,
    summary,
    ...section('Routes tried first', skipped),
    ...section('Filters', filterRows),
    ...section(
      'Timeouts and retries',
      settings.map(({ name, value, origin }) => [name, value, origin]),
    ),
  ].join('\n\n');
}

function listRow(title: string, items: readonly string[] = [], separator = ', '): Row[] {
  return items.length > 0 ? [[title, items.join(separator)]] : [];
}

function targetOf({ service, url, forward, redirect }: Routed): string {
  if (redirect !== undefined) return `a ${redirect.status} redirect to ${redirect.location}`;
  if (service !== null) return `service ${service}`;
  return url ?? (forward === null ? 'a mock' : `local handlers under ${forward}`);
}

function section(title: string, rows: readonly Row[]): string[] {
  return rows.length === 0 ? [] : [`${title}\n${table(rows)}`];
}

function table(rows: readonly Row[]): string {
  const cells = rows.map((row) => row.map(printable));
  const widths = (cells[0] ?? []).map((_cell, column) =>
    Math.max(...cells.map((row) => row[column]?.length ?? 0)),
  );
  return cells
    .map((row) => `  ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ')}`.trimEnd())
    .join('\n');
}
