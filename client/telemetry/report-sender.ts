import { AsyncResource } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { type Cancel, type Clock, every } from '../../core/clock.js';
import { dialectFor } from '../../core/connection/addresses.js';
import { backgroundClock } from '../../core/connection/background.js';
import { RegistryConnection } from '../../core/connection/connection.js';
import { RegistryRefusedError } from '../../core/connection/errors.js';
import {
  type CallerReport,
  failsOften,
  INTERVALS_PER_REPORT,
  isFailingInstance,
  REPORT_INTERVAL_MS,
  REPORT_PACE_HEADER,
  type Sighting,
  SLOWEST_REPORT_PACE_MS,
} from '../../core/insight.js';
import type { Logger } from '../../core/log.js';
import { paths } from '../../core/protocol.js';
import type { ConnectionSettings } from '../../core/settings/schema/discovery.js';
import type { Discovery } from '../discovery/discovery.js';
import type { Lookup } from '../discovery/lookup.js';
import type { ObservableCalls } from './call-metrics.js';
import { Sightings } from './sightings.js';

/** After a refusal. The registry may have been upgraded by then, or the account given the right. */
const REST_MS = 300_000;
/** What a registry from before reports answers. */
const NO_SUCH_ROUTE = 404;

interface SenderOptions {
  readonly registry: ConnectionSettings;
  readonly calls: ObservableCalls;
  readonly discovery: Pick<Discovery, 'state'>;
  /** Left out where anyone outside may choose the names, as at a gateway. */
  readonly lookup?: Pick<Lookup, 'onMiss'> | undefined;
  /** The service that makes the calls. */
  readonly name: () => string;
  /** The address of this process's dashboard. */
  readonly page?: string | undefined;
  readonly logger: Logger;
  readonly clock?: Clock | undefined;
}

/** Undefined if reports are off, or there is no Waypost registry to take them. */
export function sendReports(options: SenderOptions): { close(): Promise<void> } | undefined {
  const { registry } = options;
  return registry.report && registry.discover && dialectFor(registry) === 'native'
    ? new ReportSender(options)
    : undefined;
}

/** Tells the registry how this process's calls are going, for as long as it makes any. No call waits for it. */
class ReportSender {
  readonly #options: SenderOptions;
  readonly #clock: Clock;
  readonly #process = randomUUID();
  readonly #sightings = new Sightings();
  /** Its own, so that a refused report cannot move discovery to another node. */
  #connection: RegistryConnection | undefined;
  #stop: Cancel | undefined;
  #intervals = 0;
  #restsUntilMs = Number.NEGATIVE_INFINITY;
  /** The trouble that the registry knows of, and when it wants to hear again if that stays the same. */
  #told = { trouble: '', dueAtMs: Number.NEGATIVE_INFINITY };
  #sending = false;
  #refusedWith: number | undefined;
  #closed = false;

  constructor(options: SenderOptions) {
    this.#options = options;
    this.#clock = options.clock ?? backgroundClock;
    // Bound, or the timer would keep the context of whichever request made the first call.
    const start = AsyncResource.bind(() => every(this.#clock, REPORT_INTERVAL_MS, () => this.#turn()));
    const keepTurning = (): void => {
      if (this.#stop === undefined && !this.#closed) this.#stop = start();
    };
    options.calls.onCall((service, outcome, durationMs, status) => {
      this.#sightings.record(service, outcome, durationMs, status);
      keepTurning();
    });
    options.lookup?.onMiss((service) => {
      this.#sightings.recordMiss(service);
      keepTurning();
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#stop?.();
    await this.#connection?.close();
  }

  #turn(): void {
    const { calls, discovery, page } = this.#options;
    const services = this.#sightings.turn(calls.stats());
    this.#intervals = Math.min(this.#intervals + 1, INTERVALS_PER_REPORT);
    if (services.length === 0) {
      this.#stop?.();
      this.#stop = undefined;
      this.#intervals = 0;
    } else if (discovery.state().connected && !this.#sending && this.#clock.nowMs() >= this.#restsUntilMs) {
      if (this.#clock.nowMs() < this.#told.dueAtMs && troubleIn(services) === this.#told.trouble) return;
      const periodMs = this.#intervals * REPORT_INTERVAL_MS;
      void this.#send({ process: this.#process, periodMs, page, services });
    }
  }

  async #send(json: CallerReport): Promise<void> {
    const { registry, name, logger } = this.#options;
    const sentAtMs = this.#clock.nowMs();
    this.#sending = true;
    try {
      this.#connection ??= new RegistryConnection(registry, { background: true });
      const reply = await this.#connection.request({ method: 'POST', path: paths.reports(name()), json });
      if (reply.status < 300) {
        const paceMs = Math.min(Number(reply.headers[REPORT_PACE_HEADER]) || 0, SLOWEST_REPORT_PACE_MS);
        // At the last turn within the pace, or at random an earlier one, so that a fleet drifts apart.
        const waitMs = (paceMs - REPORT_INTERVAL_MS) * (1 - Math.random() / 4);
        this.#told = { trouble: troubleIn(json.services), dueAtMs: sentAtMs + waitMs };
        return;
      }
      this.#restsUntilMs = this.#clock.nowMs() + REST_MS;
      if (reply.status !== NO_SUCH_ROUTE && reply.status !== this.#refusedWith) {
        const { message } = new RegistryRefusedError('take a report of calls', reply);
        logger.info(`${message} Calls are not affected. Set registry.report to false to send none.`);
      }
      this.#refusedWith = reply.status;
    } catch (error) {
      // Discovery tells of a registry that cannot be reached.
      logger.debug({ err: error }, 'A report of calls was lost.');
    } finally {
      this.#sending = false;
    }
  }
}

/** All that the registry's diagnosis goes by. A change in it is news. */
function troubleIn(services: readonly Sighting[]): string {
  return services
    .flatMap((sighting) => {
      const { service, breaker, endedFailing } = sighting;
      const instances = sighting.instances.filter(isFailingInstance).map(({ id }) => id);
      const signs = [failsOften(sighting), breaker !== 'closed', endedFailing, ...instances.sort()];
      return signs.some(Boolean) ? `${service} ${signs}` : [];
    })
    .sort()
    .join('\n');
}
