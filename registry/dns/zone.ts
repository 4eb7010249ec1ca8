import { isIP } from 'node:net';
import { type Clock, pause, type Random } from '../../core/clock.js';
import { codeOf } from '../../core/errors.js';
import type { HostNames } from '../../core/host-names.js';
import type { DnsSettings } from '../../core/settings/schema/registry.js';
import type { Registry, Service } from '../table/registry.js';
import { addressIn, NameIndex, placeOf } from './names.js';
import { addressRecords, type RecordSets, serviceRecords } from './records.js';
import { encodeRecord, type Question, type Reply, ZoneRecord } from './wire.js';

/** How long the addresses of an instance's host name are used before it is looked up again. */
const NAME_LIFE_MS = 5_000;
/** Older addresses, of a name that nobody has asked for meanwhile, serve only if the lookup is slow or fails. */
const OUTDATED_AFTER_MS = 2 * NAME_LIFE_MS;
/** How long a query waits for the lookup of such a name. Resolvers ask again after a second or more. */
const LOOKUP_PATIENCE_MS = 750;
const MOST_WAITING_QUERIES = 1_000;
const NO_RECORDS: RecordSets = { A: [], AAAA: [], SRV: [] };

interface Prepared {
  readonly version: number;
  /** Those of its instances' hosts that are names. */
  readonly hosts: readonly string[];
  readonly records: RecordSets;
  readonly staleAtMs: number;
}

/** Shuffles in place, only as far as it is read. */
function* shuffled(records: ZoneRecord[], random: Random): Iterable<ZoneRecord> {
  for (let next = 0; next < records.length; next++) {
    const drawn = next + Math.floor(random() * (records.length - next));
    const [record, displaced] = [records[drawn], records[next]];
    if (record === undefined || displaced === undefined) return;
    records[drawn] = displaced;
    records[next] = record;
    yield record;
  }
}

/** Answers questions from the table. A service's records are written once for each change to it. */
export class Zone {
  readonly #registry: Registry;
  readonly #hostNames: HostNames;
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #index: NameIndex;
  readonly #domain: string;
  readonly #ttl: number;
  readonly #soa: { whole: Buffer; answer: ZoneRecord };
  readonly #prepared = new WeakMap<Service, Prepared>();
  #waiting = 0;

  constructor(
    registry: Registry,
    settings: DnsSettings,
    hostNames: HostNames,
    clock: Clock,
    random = Math.random,
  ) {
    const { domain } = settings;
    const ttl = Math.ceil(settings.ttl / 1000);
    this.#registry = registry;
    this.#hostNames = hostNames;
    this.#clock = clock;
    this.#random = random;
    this.#index = new NameIndex(registry);
    this.#domain = domain;
    this.#ttl = ttl;
    // The zone is never transferred, so only `minimum` means anything: it is the TTL of a negative answer.
    const times = { serial: 1, refresh: 3600, retry: 600, expire: 86_400, minimum: ttl };
    const soa = {
      type: 'SOA',
      ttl,
      data: { mname: domain, rname: `hostmaster.${domain}`, ...times },
    } as const;
    this.#soa = {
      whole: encodeRecord({ ...soa, name: domain }),
      answer: new ZoneRecord({ ...soa, name: '.' }),
    };
  }

  holds({ name, type, isInternet }: Question): boolean {
    const isInZone = name === this.#domain || name.endsWith(`.${this.#domain}`);
    return isInZone && isInternet && type !== 'AXFR' && type !== 'IXFR';
  }

  /** For a question that it `holds`. It is a promise only when a host name is new or outdated. */
  answer(question: Question): Reply | Promise<Reply> {
    const name = question.name.slice(0, -this.#domain.length - 1);
    const { hosts, reply } = this.#find(name, question.type);
    const awaited = hosts.filter((host) => this.#isWorthWaitingFor(host));
    if (awaited.length === 0 || this.#waiting >= MOST_WAITING_QUERIES) return reply;
    return this.#lookUp(awaited).then(() => this.#find(name, question.type).reply);
  }

  close(): void {
    this.#index.close();
  }

  #find(name: string, type: string): { hosts: readonly string[]; reply: Reply } {
    if (name === '') {
      const isSoa = type === 'SOA' || type === 'ANY';
      return {
        hosts: [],
        reply: isSoa ? { rcode: 'NOERROR', answers: [this.#soa.answer] } : this.#none(true),
      };
    }
    const found = this.#recordsAt(name);
    if (found === undefined) return { hosts: [], reply: this.#none(this.#index.isParent(name)) };
    const { hosts, records } = found;
    const { A, AAAA, SRV } = records;
    // One set is a whole answer to ANY (RFC 8482).
    const set = type === 'ANY' ? [A, AAAA, SRV].find(({ length }) => length > 0) : setOf(records, type);
    if (set?.length) return { hosts, reply: { rcode: 'NOERROR', answers: shuffled(set, this.#random) } };
    // "No data" would be cached, and believed.
    const isUnsure = set !== undefined && hosts.some((host) => this.#isUnknown(host));
    return { hosts, reply: isUnsure ? { rcode: 'SERVFAIL' } : this.#none(true) };
  }

  #none(nameExists: boolean): Reply {
    return { rcode: nameExists ? 'NOERROR' : 'NXDOMAIN', authority: this.#soa.whole };
  }

  /** Targets come first, so that no service can take their names. */
  #recordsAt(name: string): Pick<Prepared, 'hosts' | 'records'> | undefined {
    const host = this.#index.hostIn(name);
    const place = host ?? addressIn(name);
    if (place !== undefined) {
      return { hosts: host ? [host] : [], records: addressRecords(this.#addressesOf(place), this.#ttl) };
    }
    const { services } = this.#registry;
    const srvOf = /^_(.+)\._tcp$/.exec(name)?.[1];
    const service = services.get(srvOf ?? name);
    if (service === undefined) return undefined;
    const { hosts, records } = this.#prepare(service);
    return { hosts, records: srvOf === undefined ? records : { ...NO_RECORDS, SRV: records.SRV } };
  }

  #prepare(service: Service): Prepared {
    const nowMs = this.#clock.nowMs();
    const known = this.#prepared.get(service);
    if (known?.version === service.version && nowMs < known.staleAtMs) return known;
    const instances = Array.from(service.leases.values(), ({ instance }) => instance);
    const up = instances.filter(({ status }) => status === 'UP');
    const hosts = [...new Set(up.map(placeOf))].filter((place) => isIP(place) === 0);
    const addressesOf = (place: string): readonly string[] => this.#addressesOf(place, service);
    const records = serviceRecords(instances, { domain: this.#domain, ttl: this.#ttl, addressesOf });
    const staleAtMs = hosts.length > 0 ? nowMs + NAME_LIFE_MS / 2 : Infinity;
    const prepared = { version: service.version, hosts, records, staleAtMs };
    this.#prepared.set(service, prepared);
    return prepared;
  }

  /** What is known now. A host name that is due is looked up meanwhile, for the queries that follow. */
  #addressesOf(place: string, service?: Service): readonly string[] {
    if (isIP(place) !== 0) return [place];
    const known = this.#hostNames.known(place);
    void this.#hostNames.lookUp(place, NAME_LIFE_MS).then((latest) => {
      if (service !== undefined && latest !== known) this.#prepared.delete(service);
    });
    return known?.addresses ?? [];
  }

  #isWorthWaitingFor(host: string): boolean {
    const names = this.#hostNames;
    return !names.known(host) || names.isAboutToBeRenewed(host, OUTDATED_AFTER_MS, LOOKUP_PATIENCE_MS);
  }

  /** No resolver has said yet where it is, or that it does not exist. */
  #isUnknown(host: string): boolean {
    const known = this.#hostNames.known(host);
    return known === undefined || (known.addresses.length === 0 && codeOf(known.error) === 'EAI_AGAIN');
  }

  async #lookUp(hosts: readonly string[]): Promise<void> {
    const found = new AbortController();
    this.#waiting++;
    void Promise.all(hosts.map((host) => this.#hostNames.lookUp(host, NAME_LIFE_MS))).then(() =>
      found.abort(),
    );
    await pause(this.#clock, LOOKUP_PATIENCE_MS, found.signal);
    this.#waiting--;
  }
}

function setOf(records: RecordSets, type: string): ZoneRecord[] | undefined {
  return type === 'A' || type === 'AAAA' || type === 'SRV' ? records[type] : undefined;
}
