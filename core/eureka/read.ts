import { type DataCenter, type EurekaDetails, type EurekaPort, TEXT_FIELDS } from '../eureka-details.js';
import type { Instance } from '../instance.js';
import { isRecord } from '../text.js';
import {
  EurekaFormatError,
  INT_RANGE,
  invalid,
  readFlag,
  readInteger,
  readList,
  readMap,
  readObject,
  readOverride,
  readStatus,
  readText,
  readTimestamp,
} from './fields.js';
import { nativeIfPossible, placementOf } from './native.js';
import { ACTIONS, type EurekaRecord } from './record.js';

type Fields = Record<string, unknown>;

const DATA_CENTERS = ['MyOwn', 'Amazon', 'Netflix'];
// Eureka's defaults.
const DEFAULT_PORT: EurekaPort = { number: 7001, enabled: true };
const DEFAULT_SECURE_PORT: EurekaPort = { number: 7002, enabled: false };
const DEFAULT_DURATION_SECONDS = 90;
const DEFAULT_RENEW_INTERVAL_SECONDS = 30;

/**
 * Reads the inside of an `instance` document, parsed from JSON or XML. `nowMs` stands in for a missing
 * dirty timestamp, and `app` is the name that the record must bear. Throws EurekaFormatError, in
 * Eureka's own words and order for what Eureka also refuses.
 */
export function readRecord(document: unknown, nowMs: number, app?: string): EurekaRecord {
  const fields = readObject(document, 'instance');
  const lease = readObject(fields.leaseInfo, 'leaseInfo');
  const leaseTime = (name: string): number => readTimestamp(lease[name], `leaseInfo.${name}`) ?? 0;
  const leaseSpanMs = (name: string, defaultSeconds: number): number => {
    const seconds = readInteger(lease[name], `leaseInfo.${name}`, INT_RANGE) ?? 0;
    return (seconds > 0 ? seconds : defaultSeconds) * 1000;
  };
  return {
    instance: nativeIfPossible(readInstance(fields, app)),
    override:
      readOverride(fields.overriddenStatus, 'overriddenStatus') ??
      readOverride(fields.overriddenstatus, 'overriddenstatus'),
    durationMs: leaseSpanMs('durationInSecs', DEFAULT_DURATION_SECONDS),
    renewalIntervalMs: leaseSpanMs('renewalIntervalInSecs', DEFAULT_RENEW_INTERVAL_SECONDS),
    registeredAt: leaseTime('registrationTimestamp'),
    renewedAt: leaseTime('lastRenewalTimestamp'),
    evictedAt: leaseTime('evictionTimestamp'),
    upAt: leaseTime('serviceUpTimestamp'),
    updatedAt: readTimestamp(fields.lastUpdatedTimestamp, 'lastUpdatedTimestamp') ?? 0,
    dirtyAt: readTimestamp(fields.lastDirtyTimestamp, 'lastDirtyTimestamp') ?? nowMs,
    action: ACTIONS.find((action) => action === fields.actionType) ?? 'ADDED',
  };
}

export interface Applications {
  readonly version: number;
  readonly hashcode: string;
  readonly records: EurekaRecord[];
  /** Why records were left out. One bad record must not hide the others. */
  readonly problems: string[];
}

/** Reads a whole `applications` document: a full list or a delta. */
export function readApplications(document: unknown, nowMs: number): Applications {
  const list = isRecord(document) ? document.applications : undefined;
  if (!isRecord(list)) throw new EurekaFormatError('Missing applications');
  const records: EurekaRecord[] = [];
  const problems: string[] = [];
  for (const application of readList(list.application).filter(isRecord)) {
    for (const instance of readList(application.instance)) {
      try {
        records.push(readRecord(instance, nowMs));
      } catch (error) {
        if (!(error instanceof EurekaFormatError)) throw error;
        problems.push(`${JSON.stringify(application.name)}: ${error.message}`);
      }
    }
  }
  return {
    version: readTimestamp(list.versions__delta, 'versions__delta') ?? 0,
    hashcode: readText(list.apps__hashcode, 'apps__hashcode') ?? '',
    records,
    problems,
  };
}

function required(text: string | undefined, name: string): string {
  if (!text) throw new EurekaFormatError(`Missing ${name}`);
  return text;
}

function readInstance(fields: Fields, expectedApp: string | undefined): Instance {
  const hostName = readText(fields.hostName, 'hostName');
  const metadata = readMap(fields.metadata, 'metadata');
  const dataCenter = readDataCenter(fields.dataCenterInfo);
  const statedId = readText(fields.instanceId, 'instanceId') ?? idFromMetadata(hostName, metadata);
  const id = required(statedId || dataCenter?.metadata?.['instance-id'] || hostName, 'instanceId');
  const host = required(hostName, 'hostname');
  const ipAddr = required(readText(fields.ipAddr, 'ipAddr'), 'ip address');
  const app = required(readText(fields.app, 'app'), 'appName');
  if (expectedApp !== undefined && expectedApp.toUpperCase() !== app.toUpperCase()) {
    const names = `expecting ${expectedApp.toUpperCase()} but was ${app.toUpperCase()}`;
    throw new EurekaFormatError(`Mismatched appName, ${names}`);
  }
  const eureka: EurekaDetails = {
    ...(!statedId && { blankId: statedId === '' ? '' : null }),
    ipAddr,
    port: readPort(fields.port, 'port', DEFAULT_PORT),
    securePort: readPort(fields.securePort, 'securePort', DEFAULT_SECURE_PORT),
    countryId: readInteger(fields.countryId, 'countryId', INT_RANGE) ?? 1,
    dataCenter: completed(dataCenter, id),
    ...readOptionalText(fields),
  };
  // As in Spring, an enabled secure port is the one that gets called.
  const secure = eureka.securePort.enabled;
  return {
    id,
    service: app.toLowerCase(),
    host: host.replace(/^\[(.+)\]$/, '$1'),
    port: (secure ? eureka.securePort : eureka.port).number,
    secure,
    status: readStatus(fields.status, 'status') ?? 'UP',
    suspect: false,
    ...placementOf(metadata, eureka),
    metadata,
    eureka,
  };
}

/** Early Spring Cloud clients, and Steeltoe, put the id into the metadata. */
function idFromMetadata(
  hostName: string | undefined,
  { instanceId }: Instance['metadata'],
): string | undefined {
  if (!instanceId || !hostName) return undefined;
  return instanceId.startsWith(hostName) ? instanceId : `${hostName}:${instanceId}`;
}

function readPort(value: unknown, field: string, unset: EurekaPort): EurekaPort {
  const { $: number, '@enabled': enabled } = isRecord(value) ? value : { $: value, '@enabled': undefined };
  return {
    number: readInteger(number, field, [0, 65_535]) ?? unset.number,
    enabled: readFlag(enabled, `${field}.@enabled`) ?? unset.enabled,
  };
}

function readDataCenter(value: unknown): DataCenter | undefined {
  if (value === undefined || value === null) return undefined;
  const fields = readObject(value, 'dataCenterInfo');
  const stated = readText(fields.name, 'dataCenterInfo.name')?.trim() ?? '';
  const name = DATA_CENTERS.find((known) => known.toLowerCase() === stated.toLowerCase()) ?? stated;
  return name === 'Amazon'
    ? { name, metadata: readMap(fields.metadata, 'dataCenterInfo.metadata') }
    : { name };
}

function completed(dataCenter: DataCenter | undefined, id: string): DataCenter {
  if (dataCenter === undefined) throw new EurekaFormatError('Missing dataCenterInfo');
  const { name, metadata } = dataCenter;
  // Java reads the name into an enum, so no other may be passed on.
  if (!DATA_CENTERS.includes(required(name, 'dataCenterInfo Name'))) {
    throw invalid('dataCenterInfo.name', 'MyOwn, Amazon or Netflix');
  }
  if (metadata === undefined) return dataCenter;
  return { name, metadata: { ...metadata, 'instance-id': metadata['instance-id'] || id } };
}

const OPTIONAL_TEXT = ['sid', ...TEXT_FIELDS, 'asgName'] as const;

function readOptionalText(fields: Fields): Pick<EurekaDetails, (typeof OPTIONAL_TEXT)[number]> {
  const found: Partial<Record<(typeof OPTIONAL_TEXT)[number], string>> = {};
  for (const name of OPTIONAL_TEXT) {
    const text = readText(fields[name], name);
    if (text === undefined || (name === 'sid' && (text === 'na' || text === 'unknown'))) continue;
    found[name] = name === 'appGroupName' ? text.toUpperCase() : text;
  }
  return found;
}
