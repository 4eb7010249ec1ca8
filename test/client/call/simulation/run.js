import { Callee } from '#client/call/callee.js';
import { GuardedCall } from '#client/call/guarded-call.js';
import { Reporter } from '#client/call/reporter.js';
import { Chain } from '#core/chain.js';
import { serviceSchema } from '#core/settings/schema/services.js';
import { instanceAt } from '../../../support/calls.js';
import { seededRandom } from '../../../support/clock.js';
import { HeapClock } from './clock.js';
import { Network } from './network.js';
import { drawScenario, ENDS_MS } from './scenario.js';

const SILENT = { info() {}, warn() {}, error() {} };
const sum = (items, read) => items.reduce((total, item) => total + read(item), 0);

/** Runs one seed through the real call path, and gives what was seen. */
export function simulate(seed) {
  const clock = new HeapClock();
  const { setImmediate, clearImmediate } = globalThis;
  // A retry with no back-off waits for the next turn of the event loop.
  Object.assign(globalThis, {
    setImmediate: (task) => clock.after(0, task),
    clearImmediate: (cancel) => cancel(),
  });
  // Building an error's stack is most of the cost of a refused call.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    return run(seed, clock);
  } finally {
    Object.assign(globalThis, { setImmediate, clearImmediate });
    Error.stackTraceLimit = stackTraceLimit;
  }
}

function run(seed, clock) {
  const random = seededRandom(Math.imul(seed, 0x2c1b3c6d));
  const scenario = drawScenario(seed, random);
  const { fleet, spells, usualMs, notFound, callers } = scenario;
  const servers = fleet.map((member, at) => ({
    ...member,
    fault: undefined,
    everFaulty: spells.some((spell) => spell.at === at),
    attempts: { calm: 0, healed: 0, faulty: 0 },
    fairAttempts: 0,
  }));
  const seen = { calls: 0, errors: 0, roundRobinErrors: 0, refusedMs: 0, ejectionsWhileCalm: 0 };
  const phaseNow = () => Object.keys(ENDS_MS).find((phase) => clock.nowMs() < ENDS_MS[phase]);
  let phase = 'warmUp';
  for (const endMs of Object.values(ENDS_MS)) clock.after(endMs, () => (phase = phaseNow()));

  // For each zone: the attempts so far for each unit of weight, among instances that never have a fault.
  const yardsticks = new Map();
  for (const { zone } of servers) {
    const sound = servers.filter((server) => server.zone === zone && !server.everFaulty);
    yardsticks.set(zone, { weight: sum(sound, ({ weight }) => weight), attempts: 0 });
  }
  let errorChance = 0;
  for (const { at, fault, fromMs, untilMs } of spells) {
    const server = servers[at];
    const yardstick = yardsticks.get(server.zone);
    server.scale = Math.max(server.weight / yardstick.weight, 1);
    const setFault = (present, sign) => {
      server.fault = present;
      server.fairAttempts += (sign * yardstick.attempts * server.weight) / yardstick.weight;
      errorChance = roundRobinErrorChance(servers);
    };
    clock.after(fromMs, () => setFault(fault, -1));
    clock.after(untilMs, () => setFault(undefined, 1));
  }

  const network = new Network({
    clock,
    random,
    servers,
    usual: () => ({ status: random() < notFound ? 410 : 200, delayMs: usualMs * (0.7 + 0.6 * random()) }),
    onAttempt(server) {
      if (server.fault) server.attempts.faulty++;
      else if (phase in server.attempts) server.attempts[phase]++;
      if (!server.everFaulty && server.weight > 0) yardsticks.get(server.zone).attempts++;
    },
  });
  const settings = serviceSchema.parse(scenario.settings);
  const reporter = new Reporter(SILENT);
  reporter.events.on('ejected', () => clock.nowMs() < ENDS_MS.calm && seen.ejectionsWhileCalm++);
  const callee = new Callee({
    service: 'orders',
    settings,
    dialer: network,
    zone: 'a',
    rule: () => undefined,
    clock,
    random,
    reporter,
    onUnused() {},
  });
  callee.setInstances(fleet.map((member, port) => instanceAt({ port }, member)));
  const surroundings = { clock, restingClock: clock, open: new Chain() };
  let unended = 0;

  /** Each caller starts a call when its last has ended, and no sooner than a usual call would have. */
  function call() {
    if (phase === undefined) return;
    const startMs = clock.nowMs();
    const counted = phase === 'faults';
    const request = {
      service: 'orders',
      method: random() < 0.8 ? 'GET' : 'POST',
      path: '/',
      headers: [],
      body: null,
      hashKey: `${Math.floor(random() * 1e6)}`,
    };
    let status = 0;
    const end = (failed) => {
      unended--;
      if (counted && failed) seen.errors++;
      clock.after(startMs + usualMs * (0.7 + 0.2 * random()) - clock.nowMs(), call);
    };
    const handler = {
      onResponse(given) {
        status = given;
        return true;
      },
      onEnd: () => end(status !== 200 && status !== 410),
      onError(error) {
        const soundExists = servers.some(({ fault, weight }) => fault === undefined && weight > 0);
        if (error.name === 'BreakerOpenError' && soundExists) seen.refusedMs += (0.8 * usualMs) / callers;
        end(true);
      },
    };
    if (counted) {
      seen.calls++;
      seen.roundRobinErrors += errorChance;
    }
    unended++;
    new GuardedCall(request, handler, settings, surroundings).begin(callee);
  }
  for (let caller = 0; caller < callers; caller++) clock.after(random() * usualMs, call);

  clock.runUntil(ENDS_MS.healed);
  const atEnd = callee.stats();
  clock.runUntil(ENDS_MS.healed + 20_000);
  const { backends } = callee.balancer;
  void callee.close();
  const leftOver = {
    calls: unended + surroundings.open.size + callee.openBodies.size,
    places: callee.bulkhead.inFlight + callee.bulkhead.queued,
    requests: sum(backends, ({ inFlight, waiting }) => Math.abs(inFlight) + Math.abs(waiting)),
    connections: network.openConnections,
    timers: clock.pendingTimers,
  };
  return { scenario, servers, seen, atEnd, leftOver };
}

/** For round-robin by weight, with no retries: over the caller's zone or over all, whichever does worse. */
function roundRobinErrorChance(servers) {
  const chanceOf = ({ fault }) => (fault === undefined || fault.kind === 'slow' ? 0 : (fault.rate ?? 1));
  const over = (group) =>
    sum(group, (server) => server.weight * chanceOf(server)) / sum(group, ({ weight }) => weight) || 0;
  return Math.max(over(servers), over(servers.filter(({ zone }) => zone === 'a')));
}
