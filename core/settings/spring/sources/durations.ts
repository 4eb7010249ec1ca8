const MS_PER_UNIT = new Map([
  ['ns', 1e-6],
  ['us', 1e-3],
  ['ms', 1],
  ['s', 1e3],
  ['m', 6e4],
  ['h', 36e5],
  ['d', 864e5],
]);

/** Spring's `30`, `30s` or `PT30S`. Each key has its own unit for a bare number. */
export function durationMs(text: string, bareUnit: 'ms' | 's'): number | undefined {
  const iso = /^P(?=.)(?:(\d+)D)?(?:T(?=.)(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?$/i.exec(text);
  if (iso)
    return ['d', 'h', 'm', 's'].reduce(
      (sum, unit, at) => sum + Number(iso[at + 1] ?? 0) * (MS_PER_UNIT.get(unit) ?? 0),
      0,
    );
  const [, amount, unit] = /^(-?\d+)([a-z]*)$/.exec(text.toLowerCase()) ?? [];
  const unitMs = MS_PER_UNIT.get(unit || bareUnit);
  return amount === undefined || unitMs === undefined ? undefined : Number(amount) * unitMs;
}
