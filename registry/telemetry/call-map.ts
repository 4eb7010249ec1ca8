import type { CallsDocument, Problem } from '../../core/insight.js';
import type { MapDocument } from './state-document.js';

/** A larger map is a thicket. */
const MOST_SERVICES = 16;
const MOST_LINKS = 30;
const MOST_NEIGHBOURS_EACH_WAY = 7;

/** The calls to and from a service: the failing first, then the busiest. */
export function callsAround(calls: readonly CallsDocument[], name: string): CallsDocument[] {
  return calls.filter(({ caller, service }) => caller === name || service === name).sort(worstFirst);
}

function worstFirst(a: CallsDocument, b: CallsDocument): number {
  const troubleOf = (link: CallsDocument): number =>
    2 * Number(link.failing) + Number(link.failingInstances.length > 0);
  // By the order of magnitude, so that neighbours with like traffic do not keep changing places.
  const sizeOf = (link: CallsDocument): number => Math.round(Math.log10(1 + link.callsPerSecond));
  return (
    troubleOf(b) - troubleOf(a) ||
    sizeOf(b) - sizeOf(a) ||
    (a.caller + a.service < b.caller + b.service ? -1 : 1)
  );
}

/** The whole map while it is readable. Else the neighbours of the service asked for, in trouble or best connected. */
export function callMap(
  calls: readonly CallsDocument[],
  problems: readonly Problem[],
  asked: string | undefined,
): MapDocument {
  const degrees = new Map<string, number>();
  for (const { caller, service } of calls) {
    for (const name of [caller, service]) degrees.set(name, (degrees.get(name) ?? 0) + 1);
  }
  if (asked === undefined && degrees.size <= MOST_SERVICES && calls.length <= MOST_LINKS) {
    return { centre: null, calls, omitted: 0 };
  }
  const [hub = ''] = [...degrees].reduce(
    (a, b) => (b[1] > a[1] || (b[1] === a[1] && b[0] < a[0]) ? b : a),
    ['', 0],
  );
  const centre = asked ?? problems.find(({ service }) => degrees.has(service))?.service ?? hub;
  const around = callsAround(calls, centre);
  const shown = (['service', 'caller'] as const).flatMap((end) =>
    around
      .filter((link) => link[end] === centre && link.caller !== link.service)
      .slice(0, MOST_NEIGHBOURS_EACH_WAY),
  );
  return {
    centre,
    calls: shown,
    omitted: around.filter((link) => link.caller !== link.service).length - shown.length,
  };
}
