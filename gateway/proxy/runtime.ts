import type { CallControl, CallHandler, CallRequest } from '../../client/transport/request.js';
import type { Clock, Random } from '../../core/clock.js';
import type { Logger } from '../../core/log.js';
import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import type { ServicesSettings } from '../../core/settings/schema/services.js';
import type { Peers } from '../http/peer.js';
import type { RouteTable } from '../routing/table.js';
import type { RequestObserver } from './observer.js';
import type { EndlessStreams } from './streams.js';

export interface Caller {
  call(request: CallRequest, handler: CallHandler): CallControl;
}

/** All that a request needs. A reload makes a new one; a running request keeps the one it started with. */
export interface Runtime {
  readonly gateway: GatewaySettings;
  readonly services: ServicesSettings;
  readonly table: RouteTable;
  readonly peers: Peers;
  readonly upstreams: Caller;
  readonly local: (clientAddress: string) => Caller;
  readonly observer: RequestObserver | undefined;
  readonly listener: { readonly stopping: boolean; readonly streams: EndlessStreams };
  readonly clock: Clock;
  readonly random: Random;
  readonly logger: Logger;
}
