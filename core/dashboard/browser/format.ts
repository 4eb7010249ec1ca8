const WHOLE = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const TENTHS = new Intl.NumberFormat('en', { maximumFractionDigits: 1 });

/** With a decimal only where it matters. */
export function amount(value: number): string {
  return (value < 10 ? TENTHS : WHOLE).format(value);
}

export function counted(count: number, noun: string): string {
  return `${amount(count)} ${noun}${count === 1 ? '' : 's'}`;
}

export function percent(part: number, whole: number): string {
  const share = whole === 0 ? 0 : (100 * part) / whole;
  return share > 0 && share < 0.1 ? '<0.1%' : `${amount(share)}%`;
}

export function latency(ms: number | null): string {
  if (ms === null) return '–';
  return ms < 1000 ? `${amount(ms)} ms` : `${amount(ms / 1000)} s`;
}

export { age } from '../../age.js';
