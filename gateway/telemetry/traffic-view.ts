import type { Traffic } from './reports.js';
import { callsOf, errorsOf, percentileMs, sumTallies, type Tally } from './tally.js';
import type { AnswerCount, Figures, ServiceFigures, TrafficDocument } from './traffic-document.js';
import { HISTORY_SECONDS, type ServiceTraffic, STEP_SECONDS, WINDOW_SECONDS } from './traffic-window.js';

const RECENT_SECONDS = 10;
/** The page has a search box for the rest. */
const MAX_SHOWN_SERVICES = 24;
const MAX_SHOWN_ROUTES = 10;
const CAUSES = [
  'timeout',
  'connection-error',
  'no-instance',
  'breaker-open',
  'bulkhead-full',
  'cancelled',
  'fallback',
] as const;

/** The page's figures, from whole seconds only: the present one is still filling. */
export function trafficView(
  { services, refusals, connected, workers }: Traffic,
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
    refusals: refusals
      .map(({ service, seconds }) => ({ route: service, tally: sumTallies(seconds) }))
      .filter(({ tally }) => callsOf(tally) > 0)
      .sort((a, b) => callsOf(b.tally) - callsOf(a.tally))
      .slice(0, MAX_SHOWN_ROUTES)
      .map(({ route, tally }) => ({ route, answers: answersOf(tally) })),
  };
}

function serviceView(
  { seconds, steps, ...state }: ServiceTraffic,
  recent: Tally,
  now: number,
): ServiceFigures {
  const minuteStart = now - WINDOW_SECONDS;
  const first = Math.max(now - HISTORY_SECONDS, Math.min(minuteStart, ...steps.map(({ second }) => second)));
  const bySecond = (tallies: ServiceTraffic['seconds'], second: number): Tally =>
    sumTallies(tallies.filter((tally) => tally.second === second));
  const history: ServiceFigures['history'][number][] = [];
  for (
    let second = Math.ceil(first / STEP_SECONDS) * STEP_SECONDS;
    second < minuteStart;
    second += STEP_SECONDS
  ) {
    history.push({
      second,
      ...figuresOf(bySecond(steps, second), Math.min(STEP_SECONDS, minuteStart - second)),
    });
  }
  for (let second = minuteStart; second < now; second++) {
    history.push({ second, ...figuresOf(bySecond(seconds, second), 1) });
  }
  return {
    ...state,
    recent: figuresOf(recent, RECENT_SECONDS),
    history,
    answers: answersOf(sumTallies(seconds)),
  };
}

function answersOf({ statuses, counts }: Tally): AnswerCount[] {
  return [...Object.entries(statuses), ...CAUSES.map((cause) => [cause, counts[cause]] as const)]
    .filter(([, count]) => count > 0)
    .map(([what, count]) => ({ what, count }));
}

function figuresOf(tally: Tally, seconds: number): Figures {
  return {
    callsPerSecond: callsOf(tally) / seconds,
    errorsPerSecond: errorsOf(tally) / seconds,
    p50Ms: percentileMs(tally, 50),
    p99Ms: percentileMs(tally, 99),
  };
}
