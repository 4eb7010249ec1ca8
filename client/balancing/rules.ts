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
  /** A moving estimate of the time that its responses take; 0 until measured. */
  readonly latencyMs: number;
}

/** A rule of your own. It returns one of the candidates, of which there is at least one. */
export type Rule = (
  candidates: readonly Candidate[],
  request: Pick<CallRequest, 'service' | 'method' | 'path' | 'hashKey'>,
) => Candidate | undefined;

export type Picker = (request: CallRequest, nowMs: number) => Backend;

export interface PickerParts {
  readonly settings: ServiceSettings;
  readonly random: Random;
  ring(): HashRing;
  /** A rule has begun, or stopped, passing an instance over for being slow. */
  onShunChange(backend: Backend): void;
}

/** Does the work that depends on the whole list once, so that no pick has to scan it. */
type PickerFactory = (backends: readonly Backend[], parts: PickerParts) => Picker;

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

/**
 * How much better a lighter rival must look before it takes a call. It is quick and idle partly because it is
 * light, and whoever set its weight wants it kept from most calls.
 */
function handicap(due: Backend, rival: Backend): number {
  return rival.weight < due.weight ? Math.sqrt(due.weight / rival.weight) : 1;
}

/** Positive if `due` is clearly the slower, and negative if `rival` is. */
function slowness(due: Backend, rival: Backend, nowMs: number): number {
  // An estimate fades only while nothing waits on the instance, so a slow one gets one probe at a time.
  const estimateMs = due.waiting === 0 ? due.record.latency.fadedMs(nowMs) : due.latencyMs;
  const dueMs = Math.max(estimateMs, due.stalledMs(nowMs)) + NOISE_MS;
  const rivalMs = Math.max(rival.latencyMs, rival.stalledMs(nowMs)) + NOISE_MS;
  if (due.record.latency.isKnown && rivalMs > dueMs * SLOWER) return -1;
  return rival.record.latency.isKnown && dueMs > rivalMs * SLOWER * handicap(due, rival) ? 1 : 0;
}

/** The one call of slack is in the units of the lighter of the two. */
function isBusier(due: Backend, rival: Backend): boolean {
  const scale = rival.weight / due.weight;
  return due.inFlight * scale > (rival.inFlight * BUSIER + Math.max(scale, 1)) * handicap(due, rival);
}

/**
 * The power of two choices, where the first choice goes by turns and keeps the call unless a random rival
 * is clearly faster or less busy. Two random choices would send sequential calls to whichever instance
 * happens to be a few microseconds ahead.
 */
const adaptive: PickerFactory = (backends, { random, onShunChange }) => {
  const rotation = byWeight(backends, random);
  return (_request, nowMs) => {
    const turn = rotation.next();
    const due = around(backends, turn);
    const rival = around(backends, rotation.drawOther(turn));
    if (!rival.record.servesAsWellAs(due.record)) return due;
    const slower = slowness(due, rival, nowMs);
    if (due.standing.noteTurn(slower > 0, nowMs)) onShunChange(due);
    return slower > 0 || (slower === 0 && isBusier(due, rival)) ? rival : due;
  };
};

const roundRobin: PickerFactory = (backends, { random }) => {
  const rotation = byWeight(backends, random);
  return () => around(backends, rotation.next());
};

const atRandom: PickerFactory = (backends, { random }) => {
  const rotation = byWeight(backends, random);
  return () => around(backends, rotation.draw());
};

const leastRequests: PickerFactory = (backends, { random }) => {
  const rotation = byWeight(backends, random);
  const choices = Math.min(backends.length, LEAST_REQUESTS_CHOICES);
  return () => {
    const turn = rotation.next();
    const due = around(backends, turn);
    let best = due;
    for (let step = 1; step < choices; step++) {
      const other = around(backends, turn + step);
      // With this call counted in, or an idle instance would win whatever its weight.
      const hasRoom =
        (other.inFlight + 1) * best.weight * handicap(best, other) <= best.inFlight * other.weight;
      if (hasRoom && other.record.servesAsWellAs(due.record)) best = other;
    }
    return best;
  };
};

/** Ribbon's formula: an instance's weight is the sum of the others' response times. */
const weightedResponseTime: PickerFactory = (backends, { random }) => {
  const best = backends.reduce((a, b) => (b.record.badRate < a.record.badRate ? b : a)).record;
  const slowestMs = backends.reduce((most, { record }) => Math.max(most, record.latency.meanMs), 0);
  // Neither quick refusals nor the lack of any answer count as speed.
  const timeOf = ({ record }: Backend): number =>
    record.latency.isKnown && record.servesAsWellAs(best) ? record.latency.meanMs : slowestMs;
  const totalMs = backends.reduce((sum, backend) => sum + timeOf(backend), 0);
  const weights = backends.map((backend) => backend.weight * (totalMs - timeOf(backend) + NOISE_MS));
  const rotation = new Rotation(weights, random);
  return () => around(backends, rotation.next());
};

/** The key that ties a call to one instance, if any does. */
export function hashKeyOf(request: CallRequest, { rule, hashHeader }: ServiceSettings): string | undefined {
  if (rule !== 'consistent-hash') return undefined;
  return request.hashKey ?? (hashHeader && headerValue(request.headers, hashHeader));
}

const consistentHash: PickerFactory = (backends, parts) => {
  const ownerOf = parts.ring().among(backends);
  const withoutKey = adaptive(backends, parts);
  return (request, nowMs) => {
    const key = hashKeyOf(request, parts.settings);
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
export const builtInPicker: PickerFactory = (backends, parts) => {
  if (backends.length > 1) return PICKERS[parts.settings.rule](backends, parts);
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
