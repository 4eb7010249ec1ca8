import { isIPv4 } from 'node:net';
import { type Instance, usableInstances } from '../../core/instance.js';
import { canonicalAddress, isDnsName, placeOf, targetName } from './names.js';
import { ZoneRecord } from './wire.js';

export interface RecordSets {
  readonly A: ZoneRecord[];
  readonly AAAA: ZoneRecord[];
  readonly SRV: ZoneRecord[];
}

export interface RecordTerms {
  readonly domain: string;
  readonly ttl: number;
  /** What is known now of an address, which stands for itself, or of a host name. */
  addressesOf(place: string): readonly string[];
}

const HEAVIEST = 65_535;

export function addressRecords(addresses: Iterable<string>, ttl: number): RecordSets {
  const sets: RecordSets = { A: [], AAAA: [], SRV: [] };
  for (const data of new Set(Array.from(addresses, canonicalAddress))) {
    const type = isIPv4(data) ? 'A' : 'AAAA';
    sets[type].push(new ZoneRecord({ type, name: '.', ttl, data }));
  }
  return sets;
}

/** SRV has whole numbers only, so fractions are scaled up together. Instances that all weigh 0 share alike. */
function srvWeights(instances: readonly Instance[]): (weight: number) => number {
  const most = instances.reduce((max, { weight }) => Math.max(max, weight), 0);
  if (most === 0) return () => 1;
  const scale = Math.min(
    instances.every(({ weight }) => Number.isInteger(weight)) ? 1 : 100,
    HEAVIEST / most,
  );
  return (weight) => (weight === 0 ? 0 : Math.max(1, Math.round(weight * scale)));
}

/** The records of a service with these instances, of any status. */
export function serviceRecords(
  all: readonly Instance[],
  { domain, ttl, addressesOf }: RecordTerms,
): RecordSets {
  const usable = usableInstances(all);
  const weigh = srvWeights(usable);
  // An address record has no weight, so one that is to get no calls is left out.
  const called = usable.filter(({ weight }) => weigh(weight) > 0);
  const sets = addressRecords(
    called.flatMap((instance) => addressesOf(placeOf(instance))),
    ttl,
  );
  const glueByPlace = new Map<string, ZoneRecord[]>();
  const listed = new Set<string>();
  for (const instance of usable) {
    const { port, weight } = instance;
    const place = placeOf(instance);
    const target = `${targetName(place)}.${domain}`;
    if (listed.has(`${port} ${place}`) || !isDnsName(target)) continue;
    listed.add(`${port} ${place}`);
    const glue = glueByPlace.get(place) ?? Object.values(addressRecords(addressesOf(place), ttl)).flat();
    glueByPlace.set(place, glue);
    const data = { priority: 1, weight: weigh(weight), port, target };
    if (glue.length > 0) sets.SRV.push(new ZoneRecord({ type: 'SRV', name: '.', ttl, data }, glue));
  }
  return sets;
}
