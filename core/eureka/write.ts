import type { DataCenter, EurekaPort } from '../eureka-details.js';
import type { Instance } from '../instance.js';
import { detailsOf, metadataOf } from './native.js';
import type { EurekaRecord } from './record.js';

/** A document in the shape of Eureka's JSON, where `@name` is an XML attribute and `$` an element's text. */
export interface Fields {
  readonly [name: string]: string | number | Fields | undefined;
}

/**
 * The inside of an `instance` document. The order of the fields, and which numbers are quoted, are
 * Eureka's: clients depend on both. A field outside its schema would break the Java readers.
 */
export function writeRecord(record: EurekaRecord): Fields {
  const { instance } = record;
  const details = detailsOf(instance);
  return {
    instanceId: details.blankId === null ? undefined : (details.blankId ?? instance.id),
    hostName: instance.host,
    app: instance.service.toUpperCase(),
    ipAddr: details.ipAddr,
    sid: details.sid,
    status: instance.status,
    overriddenStatus: record.override ?? 'UNKNOWN',
    port: writePort(details.port),
    securePort: writePort(details.securePort),
    countryId: details.countryId,
    dataCenterInfo: writeDataCenter(details.dataCenter),
    leaseInfo: {
      // Rounded apart, so that a short native lease still outlasts its interval.
      renewalIntervalInSecs: Math.max(1, Math.floor(record.renewalIntervalMs / 1000)),
      durationInSecs: Math.ceil(record.durationMs / 1000),
      registrationTimestamp: record.registeredAt,
      lastRenewalTimestamp: record.renewedAt,
      evictionTimestamp: record.evictedAt,
      serviceUpTimestamp: record.upAt,
    },
    metadata: writeMetadata(metadataOf(instance)),
    appGroupName: details.appGroupName,
    homePageUrl: details.homePageUrl,
    statusPageUrl: details.statusPageUrl,
    healthCheckUrl: details.healthCheckUrl,
    secureHealthCheckUrl: details.secureHealthCheckUrl,
    vipAddress: details.vipAddress,
    secureVipAddress: details.secureVipAddress,
    isCoordinatingDiscoveryServer: 'false',
    lastUpdatedTimestamp: String(record.updatedAt),
    lastDirtyTimestamp: String(record.dirtyAt),
    actionType: record.action,
    asgName: details.asgName,
  };
}

/** The form that `X-Eureka-Accept: compact` asks for. */
export function writeCompactRecord(record: EurekaRecord): Fields {
  const full = writeRecord(record);
  return {
    instanceId: full.instanceId,
    app: full.app,
    ipAddr: full.ipAddr,
    vipAddress: full.vipAddress,
    secureVipAddress: full.secureVipAddress,
    dataCenterInfo: full.dataCenterInfo,
    hostName: full.hostName,
    status: full.status,
    lastUpdatedTimestamp: record.updatedAt,
    actionType: full.actionType,
    asgName: full.asgName,
    port: full.port,
    securePort: full.securePort,
  };
}

function writePort({ number, enabled }: EurekaPort): Fields {
  return { $: number, '@enabled': String(enabled) };
}

function writeDataCenter({ name, metadata }: DataCenter): Fields {
  return name === 'Amazon'
    ? { '@class': 'com.netflix.appinfo.AmazonInfo', name, metadata }
    : { '@class': 'com.netflix.appinfo.InstanceInfo$DefaultDataCenterInfo', name };
}

/** Beside real keys, `@class` would hide them from Steeltoe. */
function writeMetadata({ '@class': _marker, ...entries }: Instance['metadata']): Fields {
  return Object.keys(entries).length > 0 ? entries : { '@class': 'java.util.Collections$EmptyMap' };
}
