import type { EventEmitter } from 'node:events';
import type { Dispatcher } from 'undici';
import type { Instance } from '../../core/instance.js';
import { createLogger, type Logger } from '../../core/log.js';
import { OptionVariables } from '../../core/settings/option-variables.js';
import { checkCommonOptions } from '../../core/settings/options.js';
import { CallPath } from '../call/call-path.js';
import type { CallEvents, ServiceStats } from '../call/reports.js';
import { Discovery, type DiscoveryState } from '../discovery/discovery.js';
import { soleOwnService } from '../registration/own-services.js';
import { CallMetrics } from '../telemetry/call-metrics.js';
import { sendReports } from '../telemetry/report-sender.js';
import { type CallChoices, ServiceDispatcher } from './dispatcher.js';
import { type ClientDispatcher, type FetchOptions, serviceFetch } from './fetch.js';
import { type CallOptions, type ClientOptions, readCallOptions, readClientOptions } from './options.js';
import { ServiceView } from './service-view.js';

const UNNAMED = 'unnamed';

/** Its functions work unbound, so `client.fetch` can be handed to any library that takes a `fetch`. */
export interface Client {
  /** The standard `fetch`, for URLs such as `http://orders/items/1`. With no response it rejects with a CallError. */
  fetch(input: string | URL | Request, options?: FetchOptions | null): Promise<Response>;
  /** For undici, Node's global `fetch`, and any library that takes a dispatcher. */
  readonly dispatcher: ClientDispatcher;
  /** A dispatcher whose calls all have these options. It shares this client's connections and state. */
  dispatcherWith(options: CallOptions): ClientDispatcher;
  /** With `required`, it rejects where the list would be empty, with the CallError that a call would meet. */
  instances(service: string, options: { readonly required?: boolean }): Promise<Instance[]>;
  // Last, since `call`, `bind` and `Parameters` see only the last form.
  /** The instances that may be called now. Empty for a service that is not known. */
  instances(service: string): Promise<Instance[]>;
  /** Calls back with the usable instances, once they are known and on each change. Returns a way to stop. */
  watch(service: string, listener: (instances: Instance[]) => void): () => void;
  /** Breakers changing state, ejections, retries and refusals. */
  readonly events: EventEmitter<CallEvents>;
  /** The state of each service that has been called. */
  stats(): ServiceStats[];
  /** Whether the registry is being followed, and the age of the list if it is not. */
  discovery(): DiscoveryState;
  /** In Prometheus's text format. */
  metrics(): Promise<string>;
  /** Refuses new calls, waits for those under way to get their responses, and ends every watch. */
  close(): Promise<void>;
}

/**
 * Makes a client that calls services by name. It connects to the registry when first asked for one.
 * `WAYPOST_*` variables fill in the options that are left out.
 *
 * @example
 * const client = createClient({ registry: 'http://127.0.0.1:8761', services: { orders: { timeout: '2s' } } });
 * const response = await client.fetch('http://orders/items/1');
 */
export function createClient(options: ClientOptions = {}): Client {
  checkCommonOptions('createClient', options);
  const { logger = createLogger('waypost', 'warn') } = options;
  const variables = new OptionVariables(logger);
  const { service = variables.service(), zone = variables.zone() } = options;
  return openClient('createClient', {
    ...options,
    registry: variables.registry(options.registry),
    service,
    zone,
    logger,
  });
}

/** A client of these options alone. `caller` opens the message for a bad one. */
export function openClient(caller: string, options: ClientOptions & { logger: Logger }): Client {
  const { registry, service, services, zone, ruleFor, fallbackFor } = readClientOptions(options, caller);
  const { logger, clock, random } = options;
  const discovery = new Discovery(registry, { logger, clock, random });
  const path = new CallPath({ discovery, services, zone, ruleFor, logger, clock, random });
  const metrics = new CallMetrics(path, discovery);
  const name = (): string => service ?? soleOwnService() ?? UNNAMED;
  const reports = sendReports({ registry, calls: path, lookup: path.lookup, discovery, name, logger, clock });
  const view = new ServiceView(path, discovery, logger);

  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    view.close();
    closing ??= path
      .close()
      .then(async () => void (await Promise.all([discovery.close(), reports?.close()])));
    return closing;
  };
  const dispatcherFor = (choices?: CallChoices): ClientDispatcher =>
    new ServiceDispatcher(path, metrics.endpoints, close, choices) as Dispatcher as ClientDispatcher;

  return {
    fetch: serviceFetch(dispatcherFor, fallbackFor),
    dispatcher: dispatcherFor(),
    dispatcherWith: (choices) => dispatcherFor(readCallOptions('dispatcherWith', choices)),
    instances: (service: string, asked?: { readonly required?: boolean }) =>
      asked?.required ? view.required(service.toLowerCase()) : view.instances(service.toLowerCase()),
    watch: (service, listener) => view.watch(service.toLowerCase(), listener),
    events: path.events,
    stats: () => path.stats(),
    discovery: () => discovery.state(),
    metrics: () => metrics.render(),
    close,
  };
}
