import type { Random } from '../../core/clock.js';
import type { Instance } from '../../core/instance.js';
import type { RuleName, ServiceSettings } from '../../core/settings/schema/services.js';
import { headerValue } from '../transport/headers.js';
import type { CallRequest } from '../transport/request.js';
import type { Backend } from './backend.js';
import type { HashRing } from './hash-ring.js';
import { around, Rotation } from './rotation.js';

export interface Candidate {
  readonly instance: Instance;
  /** This client's unfinished requests to it. */
  readonly inFlight: number;
  /** A moving estimate of its time to response headers; 0 until measured. */
  readonly latencyMs: number;
}

/** A rule of your own. It returns one of the candidates, of which there is at least one. */
export type Rule = (
  candidates: readonly Candidate[],
  request: Pick<CallRequest, 'service' | 'method' | 'path' | 'hashKey'>,
) => Candidate | undefined;

export type Picker = (request: CallRequest, nowMs: number) => Backend;

/** Does the work that depends on the whole list once, so that no pick has to scan it. */
type PickerFactory = (
  backends: readonly Backend[],
  random: Random,
  settings: ServiceSettings,
  ring: () => HashRing,
) => Picker;

/** Within this factor, two instances count as equally fast. */
const SLOWER = 2;
/** Added to both sides of that comparison: differences below it are scheduling noise. */
const NOISE_MS = 2;
/** Within this factor, plus one call, two instances count as equally busy. */
const BUSIER = 1.5;
/** `least-requests` compares this many: exact for small services, and constant work for large ones. */
const LEAST_REQUESTS_CHOICES = 8;

function byWeight(backends: readonly Backend[], random: Random): Rotation {
  const weights = backends.map(({ weight }) => weight);
  return new Rotation(weights, random);
}

function losesTurn(due: Backend, rival: Backend, nowMs: number): boolean {
  // An estimate fades only while nothing waits on the instance, so a slow one gets one probe at a time.
  const estimateMs = due.waiting === 0 ? due.latency.fadedMs(nowMs) : due.latencyMs;
  const dueMs = Math.max(estimateMs, due.stalledMs(nowMs)) + NOISE_MS;
  const rivalMs = Math.max(rival.latencyMs, rival.stalledMs(nowMs)) + NOISE_MS;
  if (dueMs > rivalMs * SLOWER) return true;
  if (rivalMs > dueMs * SLOWER) return false;
  return (due.inFlight * rival.weight) / due.weight > rival.inFlight * BUSIER + 1;
}

/**
 * The power of two choices, where the first choice goes by turns and keeps the call unless a random rival
 * is clearly faster or less busy. Two random choices would send sequential calls to whichever instance
 * happens to be a few microseconds ahead.
 */
const adaptive: PickerFactory = (backends, random) => {
  const rotation = byWeight(backends, random);
  return (_request, nowMs) => {
    const turn = rotation.next();
    const due = around(backends, turn);
    const rival = around(backends, rotation.drawOther(turn));
    return losesTurn(due, rival, nowMs) ? rival : due;
  };
};

const roundRobin: PickerFactory = (backends, random) => {
  const rotation = byWeight(backends, random);
  return () => around(backends, rotation.next());
};

const atRandom: PickerFactory = (backends, random) => {
  const rotation = byWeight(backends, random);
  return () => around(backends, rotation.draw());
};

const leastRequests: PickerFactory = (backends, random) => {
  const rotation = byWeight(backends, random);
  const choices = Math.min(backends.length, LEAST_REQUESTS_CHOICES);
  return () => {
    const turn = rotation.next();
    let best = around(backends, turn);
    for (let step = 1; step < choices; step++) {
      const other = around(backends, turn + step);
      if (other.inFlight * best.weight < best.inFlight * other.weight) best = other;
    }
    return best;
  };
};

/** Ribbon's formula: an instance's weight is the sum of the others' response times. */
const weightedResponseTime: PickerFactory = (backends, random) => {
  const totalMs = backends.reduce((sum, { latencyMs }) => sum + latencyMs, 0);
  const weights = backends.map(({ weight, latencyMs }) => weight * (totalMs - latencyMs + NOISE_MS));
  const rotation = new Rotation(weights, random);
  return () => around(backends, rotation.next());
};

const consistentHash: PickerFactory = (backends, random, settings, ring) => {
  const ownerOf = ring().among(backends);
  const withoutKey = adaptive(backends, random, settings, ring);
  const { hashHeader } = settings;
  return (request, nowMs) => {
    const key = request.hashKey ?? (hashHeader && headerValue(request.headers, hashHeader));
    return (key === undefined ? undefined : ownerOf(key)) ?? withoutKey(request, nowMs);
  };
};

const PICKERS: Readonly<Record<RuleName, PickerFactory>> = {
  adaptive,
  'round-robin': roundRobin,
  random: atRandom,
  'least-requests': leastRequests,
  'weighted-response-time': weightedResponseTime,
  'consistent-hash': consistentHash,
};

/** `backends` must not be empty. */
export const builtInPicker: PickerFactory = (backends, random, settings, ring) => {
  if (backends.length > 1) return PICKERS[settings.rule](backends, random, settings, ring);
  const only = around(backends, 0);
  return () => only;
};

export function customPicker(backends: readonly Backend[], rule: Rule): Picker {
  const known = new Map<Candidate | undefined, Backend>(backends.map((backend) => [backend, backend]));
  // Its own copy, since a rule may well sort the list.
  const candidates = [...backends];
  return (request) => {
    const chosen = known.get(rule(candidates, request));
    if (chosen === undefined) throw new TypeError('A balancing rule must return one of its candidates.');
    return chosen;
  };
}
