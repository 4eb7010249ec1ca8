import { AddressList } from '../../core/address-list.js';
import { messageOf } from '../../core/errors.js';
import type { HostNames } from '../../core/host-names.js';
import type { DnsSettings } from '../../core/settings/schema/registry.js';
import { increment } from '../../core/telemetry/metrics.js';
import type { RegistryContext } from '../http/context.js';
import { type DnsListeners, listenForDns, type Respond } from './listeners.js';
import { type Query, type Rcode, type Reply, readQuery, writeReply } from './wire.js';
import { Zone } from './zone.js';

export interface DnsServer extends DnsListeners {
  /** How many queries have had each response code. */
  readonly replies: ReadonlyMap<Rcode, number>;
}

type DnsContext = Pick<RegistryContext, 'registry' | 'settings' | 'clock' | 'logger'> & {
  readonly hostNames: HostNames;
  isReady(): boolean;
};

/** DNS carries no credentials, so where reading needs them, only the listed networks may ask. */
function admission({ allow }: DnsSettings, { settings }: DnsContext): (address: string) => boolean {
  if (allow.length === 0) {
    const isOpen = Object.keys(settings.access.accounts).length === 0;
    return () => isOpen;
  }
  const networks = new AddressList(allow);
  return (address) => networks.has(address) === true;
}

/** An authority for one zone, and nothing else: it never recurses. */
export async function startDns(settings: DnsSettings, context: DnsContext): Promise<DnsServer> {
  const { registry, hostNames, clock, logger } = context;
  const zone = new Zone(registry, settings, hostNames, clock);
  const admits = admission(settings, context);
  const replies = new Map<Rcode, number>([['NOERROR', 0]]);

  const failed = (error: unknown): Reply => {
    logger.error(`A DNS query could not be answered: ${messageOf(error)}`);
    return { rcode: 'SERVFAIL' };
  };
  const replyTo = ({ question }: Query, from: string): Reply | Promise<Reply> => {
    if (typeof question === 'string') return { rcode: question };
    try {
      if (!admits(from) || !zone.holds(question)) return { rcode: 'REFUSED' };
      // Half a list would deny that the other services exist.
      return context.isReady() ? zone.answer(question) : { rcode: 'SERVFAIL' };
    } catch (error) {
      return failed(error);
    }
  };
  const respond: Respond = (message, from, transport) => {
    const query = readQuery(message);
    if (query === undefined) return undefined;
    const write = (reply: Reply): Buffer => {
      increment(replies, reply.rcode);
      return writeReply(query, reply, transport);
    };
    const reply = replyTo(query, from);
    return reply instanceof Promise ? reply.catch(failed).then(write) : write(reply);
  };

  const { port, close } = await listenForDns(
    settings.host ?? context.settings.host,
    settings.port,
    respond,
    clock,
  );
  return {
    port,
    replies,
    close() {
      zone.close();
      return close();
    },
  };
}
