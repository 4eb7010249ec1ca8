// What must hold in every run. Each function gives the ways in which a run breaks it.

const sum = (items, read) => items.reduce((total, item) => total + read(item), 0);
/** Five standard deviations of a count, and two for rounding. */
const byChance = (expected) => 5 * Math.sqrt(expected) + 2;
/** A ring of 160 points for each instance is uneven by itself. */
const unevenness = ({ settings }) => (settings.rule === 'consistent-hash' ? 0.4 : 0.2);

/** A faulty instance gets no more than sound ones of its zone get for the same weight. Probes come on top. */
function faultyGetNoMoreThanTheirShare({ scenario, servers }) {
  const PROBES = 15;
  return servers.flatMap(({ attempts: { faulty }, fairAttempts, weight, scale }, at) => {
    // The share is itself an estimate, and a rough one where the sound instances are light, or got no call at all.
    const chance = byChance(Math.max(fairAttempts / scale, 1)) * scale;
    const most = fairAttempts * (1 + unevenness(scenario)) + chance + PROBES;
    return weight > 0 && faulty > most
      ? [`faulty instance ${at} got ${faulty} for a share of ${Math.round(fairAttempts)}`]
      : [];
  });
}

/** A fault that all share is left out: there the breaker refuses calls on purpose. */
function noMoreErrorsThanRoundRobin({ scenario, seen: { calls, errors, roundRobinErrors } }) {
  if (scenario.variant !== 'defaults' || scenario.shared) return [];
  const most = roundRobinErrors + byChance(roundRobinErrors) + 0.02 * calls;
  return errors > most ? [`${errors} errors in ${calls} calls, against ${Math.round(roundRobinErrors)}`] : [];
}

/** Not harming is not enough: beside enough sound peers, a lasting fault stops costing calls. */
function lastingFaultsAreLeftBehind({ scenario, servers, seen: { calls, errors, roundRobinErrors } }) {
  const { variant, shared, spells } = scenario;
  const isSimple =
    variant === 'defaults' && !shared && servers.every(({ weight, zone }) => weight === 1 && zone === null);
  const lasts = spells.every(({ fromMs, untilMs }) => untilMs - fromMs > 20_000);
  if (!isSimple || !lasts || spells.length > servers.length / 2 || calls < 200 * servers.length) return [];
  const most = roundRobinErrors / 2 + 5 * spells.length;
  return errors > most ? [`${errors} errors in ${calls} calls, against ${Math.round(roundRobinErrors)}`] : [];
}

/** One wait of `openFor`, and one round of probes that each last the whole `timeout`. */
function breakerIsNotOpenForLong({ seen: { refusedMs }, atEnd }) {
  if (atEnd.breaker !== 'closed') return ['the breaker never closed'];
  return refusedMs > 16_000 ? [`the breaker refused calls for ${Math.round(refusedMs)} ms`] : [];
}

function sharesFollowWeights({ scenario, servers }) {
  const weighted = servers.filter(({ weight }) => weight > 0);
  const local = weighted.filter(({ zone }) => zone === 'a');
  const group = local.length > 0 ? local : weighted;
  const totalWeight = sum(group, ({ weight }) => weight);
  // Past `zone.maxLoad`, a heavy instance's calls go to other zones on purpose.
  const mayOverflow = ({ weight }) => (scenario.callers * weight) / totalWeight > 48;
  if (group.length < weighted.length && group.some(mayOverflow)) return [];
  return ['calm', 'healed'].flatMap((phase) => {
    const total = sum(group, ({ attempts }) => attempts[phase]);
    return servers.flatMap((server, at) => {
      const got = server.attempts[phase];
      if (!weighted.includes(server)) return got > 0 ? [`standby ${at} got ${got} while ${phase}`] : [];
      const fair = (total * server.weight) / totalWeight;
      const isFair = total > 0 && Math.abs(got - fair) <= fair * unevenness(scenario) + byChance(fair);
      return isFair || !group.includes(server)
        ? []
        : [`instance ${at} got ${got} for a share of ${Math.round(fair)} while ${phase}`];
    });
  });
}

/** An instance that has had no call since it healed, as in another zone, is still waiting for its probe. */
function nobodyIsEjectedForGood({ servers, seen, atEnd }) {
  const out = atEnd.instances.filter(({ ejected }, at) => ejected && servers[at].attempts.healed > 1);
  return [
    ...(seen.ejectionsWhileCalm > 0 ? ['an instance was ejected before any fault'] : []),
    ...out.map(({ instance, reason }) => `instance ${instance.port} is still out for ${reason}`),
  ];
}

function nothingLeaks({ leftOver }) {
  return Object.entries(leftOver).flatMap(([what, count]) =>
    count === 0 ? [] : [`${count} ${what} left over`],
  );
}

export const PROMISES = [
  faultyGetNoMoreThanTheirShare,
  noMoreErrorsThanRoundRobin,
  lastingFaultsAreLeftBehind,
  breakerIsNotOpenForLong,
  sharesFollowWeights,
  nobodyIsEjectedForGood,
  nothingLeaks,
];
