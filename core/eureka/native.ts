import { isDeepStrictEqual } from 'node:util';
import type { EurekaDetails } from '../eureka-details.js';
import type { Instance } from '../instance.js';
import { hostPort } from '../text.js';

// How an instance that was registered natively looks in Eureka's dialect, and the way back.

/** Spring finds a service by its VIP address, so each instance gets its service's name as one. */
export function detailsOf({ eureka, service, host, port, secure }: Instance): EurekaDetails {
  return (
    eureka ?? {
      ipAddr: host,
      port: { number: secure ? 80 : port, enabled: !secure },
      securePort: { number: secure ? port : 443, enabled: secure },
      countryId: 1,
      dataCenter: { name: 'MyOwn' },
      homePageUrl: `${secure ? 'https' : 'http'}://${hostPort(host, port)}/`,
      vipAddress: service,
      secureVipAddress: service,
    }
  );
}

/** Zone and weight travel under the metadata keys that Spring Cloud LoadBalancer reads. */
export function metadataOf({ eureka, metadata, zone, weight }: Instance): Instance['metadata'] {
  if (eureka !== undefined) return metadata;
  return { ...metadata, ...(zone !== null && { zone }), ...(weight !== 1 && { weight: String(weight) }) };
}

/** The zone and weight that an instance's metadata and data centre state. */
export function placementOf(
  metadata: Instance['metadata'],
  details: EurekaDetails | undefined,
): Pick<Instance, 'zone' | 'weight'> {
  const weight = Number(metadata.weight || Number.NaN);
  return {
    zone: metadata.zone || details?.dataCenter.metadata?.['availability-zone'] || null,
    weight: Number.isFinite(weight) && weight >= 0 ? weight : 1,
  };
}

/** Undoes the above for a record that holds nothing more, so that a native instance survives the trip unchanged. */
export function nativeIfPossible(instance: Instance): Instance {
  const { eureka, metadata, ...common } = instance;
  const { zone: _zone, weight: _weight, ...ownMetadata } = metadata;
  const native = { ...common, metadata: ownMetadata };
  // A listing states even a weight of 1, if others in the service differ.
  const listed = { ...metadataOf(native), ...(metadata.weight === '1' && { weight: '1' }) };
  const same = isDeepStrictEqual(detailsOf(native), eureka) && isDeepStrictEqual(listed, metadata);
  return same ? native : instance;
}
