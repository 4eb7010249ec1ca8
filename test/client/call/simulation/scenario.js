import { RULE_NAMES } from '#core/settings/schema/services.js';

/** When each part of a run ends. Healing takes the longest wait for a probe, and one call that hangs. */
export const ENDS_MS = { warmUp: 2000, calm: 7000, faults: 32_000, healing: 57_000, healed: 64_000 };

const VARIANTS = {
  defaults: {},
  'no status is a failure': { failureStatuses: [] },
  'no ejection': { ejection: { enabled: false } },
};

/** Draws a fleet, its callers and its faults. A spell is one instance's fault, from one time to another. */
export function drawScenario(seed, random) {
  const oneOf = (...choices) => choices[Math.floor(random() * choices.length)];
  const between = (low, high) => low + random() * (high - low);
  // As many small ones as large ones.
  const upTo = (most) => Math.floor((most + 1) ** random());
  const drawFault = () =>
    oneOf(
      { kind: 'refusing' },
      { kind: 'unreachable' },
      { kind: 'hung' },
      { kind: 'slow', factor: between(5, 50) },
      { kind: 'failing', status: oneOf(500, 503) },
      { kind: 'failing', status: oneOf(500, 503), rate: between(0.15, 0.8) },
      { kind: '4xx', status: oneOf(401, 404, 429) },
      { kind: 'cutting', rate: oneOf(1, between(0.15, 0.8)) },
    );

  const [size, callers] = [upTo(50), upTo(200)];
  const weights = oneOf([1], [1], [1, 2, 5], [1, 10], [0, 1, 1, 3], [1, 99]);
  const zones = oneOf([null], [null], ['a', 'b'], ['a', 'b', 'c']);
  const fleet = Array.from({ length: size }, () => ({ weight: oneOf(...weights), zone: oneOf(...zones) }));
  if (fleet.every(({ weight }) => weight === 0)) fleet[0].weight = 1;
  const shared = size === 1 || random() < 0.25;
  const { calm, faults } = ENDS_MS;

  function sharedSpells() {
    const fault = drawFault();
    const together = random() < 0.5;
    return fleet.map((_, at) => ({
      at,
      fault,
      fromMs: calm,
      untilMs: together ? faults : between(calm + 8000, faults),
    }));
  }

  function ownSpells() {
    const sound = fleet.findIndex(({ weight }) => weight > 0);
    const part = oneOf(0.1, 0.3, 0.6, 0.95);
    const sameFault = oneOf(undefined, drawFault());
    return fleet.flatMap((_, at) => {
      if (at === sound || (at !== (sound + 1) % size && random() > part)) return [];
      const times =
        random() < 0.5
          ? [calm, faults]
          : Array.from({ length: 4 }, () => between(calm, faults)).sort((a, b) => a - b);
      return times.flatMap((fromMs, step) =>
        step % 2 ? [] : [{ at, fault: sameFault ?? drawFault(), fromMs, untilMs: times[step + 1] }],
      );
    });
  }

  const variant = oneOf('defaults', 'defaults', ...Object.keys(VARIANTS));
  return {
    fleet,
    callers,
    shared,
    spells: shared ? sharedSpells() : ownSpells(),
    variant,
    settings: { rule: RULE_NAMES[seed % RULE_NAMES.length], ...VARIANTS[variant] },
    /** A sound answer's mean delay, chosen so that every run makes a few thousand calls. */
    usualMs: (1000 * callers) / Math.max(30, 3 * size, 1.25 * callers),
    /** The share of calls that deserve a 404 from any instance. */
    notFound: oneOf(0, 0, 0.05, 0.3),
  };
}
