import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { CallRequest } from '../transport/request.js';
import type { Backend } from './backend.js';

export type Selector = Pick<CallRequest, 'metadata' | 'preferMetadata' | 'avoidMetadata'>;

export function isSelective({ metadata, preferMetadata, avoidMetadata }: Selector): boolean {
  return metadata !== undefined || preferMetadata !== undefined || avoidMetadata !== undefined;
}

/** The instances that a call may use, from the narrowest circle to the widest. */
export interface Circles {
  /** Where calls go: the healthy ones in the caller's zone, or in all zones. */
  readonly first: readonly Backend[];
  /** Healthy ones in other zones, while `first` keeps to the caller's. */
  readonly otherZones: readonly Backend[];
  /** Healthy ones of weight 0, while others are in use. */
  readonly standbys: readonly Backend[];
  /** Those with the wished-for metadata, in any zone and any state. */
  readonly peers: readonly Backend[];
  /** Also the ejected and the suspects: a last resort for a request that reached nobody. */
  readonly all: readonly Backend[];
}

type Test = (backend: Backend) => boolean;

function has(wanted: Readonly<Record<string, string>> = {}): Test {
  const entries = Object.entries(wanted);
  return ({ instance }) => entries.every(([key, value]) => instance.metadata[key] === value);
}

/** Those that pass the test, or all of them if none does. */
export function preferring(backends: readonly Backend[], test: Test): readonly Backend[] {
  return backends.some(test) ? backends.filter(test) : backends;
}

const isInRotation: Test = ({ standing }) => !standing.ejected;
const isStandby: Test = ({ instance }) => instance.weight === 0;

/** The ones to call, and the standbys behind them. */
function healthyOf(
  all: readonly Backend[],
  settings: ServiceSettings,
  nowMs: number,
): [healthy: readonly Backend[], standbys: readonly Backend[]] {
  const reachable = preferring(all, ({ standing }) => standing.ejectedFor !== 'unreachable');
  const trusted = preferring(reachable, ({ instance }) => !instance.suspect);
  const answering = preferring(trusted, ({ answersPings }) => answersPings);
  const isAvailable: Test = ({ standing }) => standing.available(nowMs);
  const weighted = preferring(answering, (backend) => !isStandby(backend));
  const standbys = weighted.some(isStandby) ? [] : answering.filter(isStandby).filter(isAvailable);
  if (standbys.length > 0 && !weighted.some(isAvailable)) return [standbys, []];

  // When nearly all fail, the fault is hardly theirs, and the few left would be crushed. The silent relieve nobody.
  const helpers = preferring(weighted, ({ standing }) => !standing.silent);
  const left = helpers.filter(isInRotation).length;
  const tooFew = left * 100 < helpers.length * settings.ejection.minAvailable || left === 0;
  const recallsAll = tooFew && (left > 0 || standbys.length === 0);
  const recalled = new Set(recallsAll ? helpers : []);
  return [weighted.filter((backend) => isAvailable(backend) || recalled.has(backend)), standbys];
}

function subsetOf(backends: readonly Backend[], size: number): readonly Backend[] {
  return size === 0 ? backends : backends.toSorted((a, b) => a.lot - b.lot).slice(0, size);
}

export function narrow(
  backends: readonly Backend[],
  selector: Selector,
  settings: ServiceSettings,
  ownZone: string | undefined,
  nowMs: number,
): Circles {
  const { affinity, minAvailable, minInstances } = settings.zone;
  const zone = affinity === 'none' ? undefined : ownZone?.toLowerCase();
  const isLocal: Test = ({ instance }) => zone === undefined || instance.zone?.toLowerCase() === zone;
  const matching = backends.filter(has({ ...settings.metadata, ...selector.metadata }));
  const all = affinity === 'only' ? matching.filter(isLocal) : matching;

  let peers = all;
  let [healthy, standbys] = healthyOf(all, settings, nowMs);
  const avoided = (selector.avoidMetadata ?? []).map(has);
  const isNotAvoided: Test = (backend) => !avoided.some((test) => test(backend));
  for (const wish of [has(selector.preferMetadata), isNotAvoided]) {
    if (!healthy.some(wish)) continue;
    healthy = healthy.filter(wish);
    peers = peers.filter(wish);
  }

  const local = healthy.filter(isLocal);
  const copes =
    local.length >= minInstances && local.length * 100 >= peers.filter(isLocal).length * minAvailable;
  return {
    first: subsetOf(copes ? local : healthy, settings.subset),
    otherZones: copes ? healthy.filter((backend) => !isLocal(backend)) : [],
    standbys,
    peers,
    all,
  };
}
