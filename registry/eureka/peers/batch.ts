import {
  invalid,
  readList,
  readObject,
  readOverride,
  readStatus,
  readText,
  readTimestamp,
} from '../../../core/eureka/fields.js';
import { type Fields, writeRecord } from '../../../core/eureka/write.js';
import type { Status } from '../../../core/instance.js';
import type { Lease } from '../../table/lease.js';
import { recordOf } from '../listings/listing.js';

// The items of `POST peerreplication/batch`.

const ACTIONS = ['Register', 'Heartbeat', 'Cancel', 'StatusUpdate', 'DeleteStatusOverride'] as const;
export type PeerAction = (typeof ACTIONS)[number];

/** Carries an id that each node draws at start, by which it knows its own requests under any host name. */
export const NODE_HEADER = 'x-waypost-node';
/** The answer to a request that a node has sent to itself. */
export const OWN_REQUEST_STATUS = 421;

export interface Item {
  readonly action: PeerAction;
  readonly service: string;
  readonly id: string;
  readonly dirtyAt: number | undefined;
  readonly status: Status | undefined;
  readonly override: Status | null;
  readonly instanceInfo: unknown;
}

export interface ItemResponse {
  readonly statusCode: number;
  /** With 409, the receiver's newer record. */
  readonly responseEntity?: unknown;
}

export function writeLease(lease: Lease): Fields {
  return writeRecord(recordOf({ lease, instance: lease.instance, action: 'ADDED', evictedAt: 0 }));
}

export function writeItem(action: PeerAction, lease: Lease): Fields {
  const { instance, override, ownStatus, dirtyAt } = lease;
  return {
    appName: instance.service.toUpperCase(),
    id: instance.id,
    lastDirtyTimestamp: dirtyAt,
    overriddenStatus: action === 'Heartbeat' ? (override ?? undefined) : undefined,
    status: action === 'StatusUpdate' ? (override ?? ownStatus) : instance.status,
    instanceInfo: action === 'Register' ? writeLease(lease) : undefined,
    action,
  };
}

export function readItem(document: unknown): Item {
  const fields = readObject(document, 'replicationList');
  const action = ACTIONS.find((known) => known === fields.action);
  if (action === undefined) throw invalid('action', `one of ${ACTIONS.join(', ')}`);
  return {
    action,
    service: readText(fields.appName, 'appName')?.toLowerCase() ?? '',
    id: readText(fields.id, 'id') ?? '',
    dirtyAt: readTimestamp(fields.lastDirtyTimestamp, 'lastDirtyTimestamp'),
    status: readStatus(fields.status, 'status'),
    override: readOverride(fields.overriddenStatus, 'overriddenStatus'),
    instanceInfo: fields.instanceInfo,
  };
}

export function readResponses(document: unknown): ItemResponse[] {
  return readList(readObject(document, 'the answer').responseList).map((item) => {
    const { statusCode, responseEntity } = readObject(item, 'responseList');
    return { statusCode: Number(statusCode), responseEntity };
  });
}
