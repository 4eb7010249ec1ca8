import type { Traffic } from './reports.js';
import { callsOf, errorsOf, percentileMs, sumTallies, type Tally } from './tally.js';
import type { Figures, ServiceFigures, TrafficDocument } from './traffic-document.js';
import { type ServiceTraffic, WINDOW_SECONDS } from './traffic-window.js';

const RECENT_SECONDS = 10;
/** The page has a search box for the rest. */
const MAX_SHOWN_SERVICES = 24;

/** The page's figures, from whole seconds only: the present one is still filling. */
export function trafficView(
  { services, connected, workers }: Traffic,
  now: number,
  search: string,
): TrafficDocument {
  const all = services.map((traffic) => {
    const recent = sumTallies(
      traffic.seconds.filter(({ second }) => second >= now - RECENT_SECONDS && second < now),
    );
    return { traffic, recent };
  });
  const matching = all.filter(({ traffic }) => traffic.service.includes(search.toLowerCase()));
  const shown = matching
    .sort((a, b) => errorsOf(b.recent) - errorsOf(a.recent) || callsOf(b.recent) - callsOf(a.recent))
    .slice(0, MAX_SHOWN_SERVICES)
    .map(({ traffic, recent }) => serviceView(traffic, recent, now));
  return {
    connected,
    workers,
    recent: figuresOf(sumTallies(all.map(({ recent }) => recent)), RECENT_SECONDS),
    openBreakers: services.filter(({ breaker }) => breaker !== 'closed').length,
    matching: matching.length,
    services: shown.sort((a, b) => a.service.localeCompare(b.service)),
  };
}

function serviceView({ seconds, ...state }: ServiceTraffic, recent: Tally, now: number): ServiceFigures {
  const slots = Array.from({ length: WINDOW_SECONDS }, (): Tally[] => []);
  for (const tally of seconds) slots[tally.second - now + WINDOW_SECONDS]?.push(tally);
  return {
    ...state,
    recent: figuresOf(recent, RECENT_SECONDS),
    seconds: slots.map((tallies) => figuresOf(sumTallies(tallies), 1)),
  };
}

function figuresOf(tally: Tally, seconds: number): Figures {
  return {
    callsPerSecond: callsOf(tally) / seconds,
    errorsPerSecond: errorsOf(tally) / seconds,
    p50Ms: percentileMs(tally, 50),
    p99Ms: percentileMs(tally, 99),
  };
}
