import { LRUCache } from 'lru-cache';
import type { Cancel } from '../../core/clock.js';
import { type Instance, vipsOf } from '../../core/instance.js';
import { type ServicesSettings, settingsFor } from '../../core/settings/schema/services.js';
import type { Discovery } from './discovery.js';

export type Listed = Pick<
  Discovery,
  'instances' | 'services' | 'want' | 'wantAll' | 'onChange' | 'beforeAcknowledge' | 'state'
>;

/** An address that has lost its instances is remembered, to tell "down" from "never seen". */
const MAX_EMPTY_ADDRESSES = 10_000;

/** Ids are unique only within one application. */
const qualifiedId = ({ service, id }: Instance): string => `${service}/${id}`;

/**
 * The registry's list under the names that callers use. Such a name is an application's, or, as in Ribbon,
 * stands for VIP addresses, which any application's instances may hold.
 */
export class Lookup {
  readonly #listed: Listed;
  readonly #services: () => ServicesSettings;
  /** Made when a service is first looked up by VIP. */
  #appsByVip: Map<string, Set<string>> | undefined;
  readonly #vipsByApp = new Map<string, ReadonlySet<string>>();
  #emptied: LRUCache<string, true> | undefined;
  /** The addresses that the application which changed last holds, or held until then. */
  #touched: ReadonlySet<string> = new Set();
  #onMiss: ((service: string) => void) | undefined;

  constructor(listed: Listed, services: () => ServicesSettings) {
    this.#listed = listed;
    this.#services = services;
    // Before any listener of ours, so that each of those finds the index current.
    listed.onChange((app) => this.#index(app));
  }

  /** Undefined for a service never seen. Of several addresses, the first that has an instance UP is taken. */
  instances(service: string): readonly Instance[] | undefined {
    const addresses = this.#addressesOf(service);
    if (addresses === undefined) return this.#listed.instances(service);
    const lists = addresses.map((address) => this.#holders(address, service));
    const found = lists.find((list) => list.some(({ status }) => status === 'UP')) ?? lists.flat();
    const wasSeen =
      this.#listed.instances(service) !== undefined ||
      addresses.some((address) => this.#emptied?.has(address));
    return found.length > 0 || wasSeen ? found : undefined;
  }

  want(service: string): Promise<void> {
    const asked =
      this.#addressesOf(service) === undefined ? this.#listed.want(service) : this.#listed.wantAll();
    const onMiss = this.#onMiss;
    if (onMiss === undefined) return asked;
    return asked.then(() => {
      if (this.instances(service) === undefined) onMiss(service);
    });
  }

  /** Tells one listener of each service that was wanted, and is not listed. */
  onMiss(listener: (service: string) => void): void {
    this.#onMiss = listener;
  }

  onChange(listener: (service: string) => void): Cancel {
    return this.#listed.onChange((app) => {
      for (const service of this.#namesFor(app, this.#touched)) listener(service);
    });
  }

  /** Calls the hook with each name and id under which a draining instance may be known. */
  beforeAcknowledge(hook: (service: string, id: string) => Promise<void> | undefined): Cancel {
    return this.#listed.beforeAcknowledge(async (instance) => {
      const names = this.#namesFor(instance.service, this.#vipsByApp.get(instance.service) ?? new Set());
      await Promise.all(
        [...names].flatMap((name) => [hook(name, instance.id), hook(name, qualifiedId(instance))]),
      );
    });
  }

  /** Undefined for a service that is found by its application's name. */
  #addressesOf(service: string): readonly string[] | undefined {
    const services = this.#services();
    const { findBy, vipAddresses } = settingsFor(services, service);
    if (vipAddresses.length > 0 && Object.hasOwn(services, service)) return vipAddresses;
    return findBy === 'vip' ? [service] : undefined;
  }

  #namesFor(app: string, vips: ReadonlySet<string>): Set<string> {
    if (vips.size === 0) return new Set([app]);
    const renamed = Object.entries(this.#services())
      .filter(([, { vipAddresses }]) => vipAddresses.some((address) => vips.has(address)))
      .map(([name]) => name);
    return new Set([app, ...vips, ...renamed]);
  }

  #holders(address: string, service: string): Instance[] {
    if (this.#appsByVip === undefined) {
      this.#appsByVip = new Map();
      this.#emptied = new LRUCache({ max: MAX_EMPTY_ADDRESSES });
      for (const app of this.#listed.services()) this.#index(app);
      void this.#listed.wantAll();
    }
    const kind = settingsFor(this.#services(), service).secure ? 'secure' : 'plain';
    const apps = [...(this.#appsByVip.get(address) ?? [])];
    return apps
      .flatMap((app) => this.#listed.instances(app) ?? [])
      .filter((instance) => vipsOf(instance)[kind].includes(address))
      .map((instance) =>
        apps.length > 1 && instance.service !== service
          ? { ...instance, id: qualifiedId(instance) }
          : instance,
      );
  }

  #index(app: string): void {
    const appsByVip = this.#appsByVip;
    if (appsByVip === undefined) return;
    const held = (this.#listed.instances(app) ?? []).map(vipsOf);
    const now = new Set(held.flatMap(({ plain, secure }) => [...plain, ...secure]));
    this.#touched = new Set([...(this.#vipsByApp.get(app) ?? []), ...now]);
    for (const vip of this.#touched) {
      const apps = appsByVip.get(vip) ?? new Set();
      if (now.has(vip)) appsByVip.set(vip, apps.add(app));
      else if (apps.delete(app) && apps.size === 0) {
        appsByVip.delete(vip);
        this.#emptied?.set(vip, true);
      }
    }
    if (now.size > 0) this.#vipsByApp.set(app, now);
    else this.#vipsByApp.delete(app);
  }
}
