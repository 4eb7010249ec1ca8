import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import proxyAddr from '@fastify/proxy-addr';
import { messageOf, SettingsError } from '../../core/errors.js';
import type { Logger } from '../../core/log.js';
import { hostPort, unmapped } from '../../core/text.js';

export const AUTHORITY = /^([\w.~%-]+|\[[0-9a-f:.]+\])(?::(\d{0,5}))?$/i;

/** The host that a request asked for. */
export interface Authority {
  /** With the port, unless that is the scheme's default. */
  readonly host: string;
  readonly port: string;
}

/** The other end of a connection. What holds for all of its requests is worked out once. */
export class Peer {
  readonly address: string;
  readonly scheme: 'http' | 'https';
  /** Whether it is a proxy whose word on earlier hops counts. */
  readonly trusted: boolean;
  readonly #localHost: string;
  #lastHost: string | undefined;
  #lastAuthority: Authority | undefined;

  constructor(socket: Socket, isTrusted: (address: string) => boolean) {
    this.address = plainAddress(socket.remoteAddress ?? '');
    this.scheme = 'encrypted' in socket ? 'https' : 'http';
    this.trusted = isTrusted(this.address);
    this.#localHost = hostPort(plainAddress(socket.localAddress ?? ''), socket.localPort ?? 0);
  }

  /** Undefined for a malformed `Host`. HTTP/1.0 may send none, and then the listener's address stands in. */
  authorityOf(host: string = this.#localHost): Authority | undefined {
    if (host === this.#lastHost) return this.#lastAuthority;
    const [, name, written] = AUTHORITY.exec(host) ?? [];
    const defaultPort = this.scheme === 'https' ? '443' : '80';
    const port = written || defaultPort;
    this.#lastHost = host;
    this.#lastAuthority = name === undefined ? undefined : { host: port === defaultPort ? name : host, port };
    return this.#lastAuthority;
  }
}

/** Knows which peers are trusted proxies, and so who the caller behind them is. */
export class Peers {
  readonly #bySocket = new WeakMap<Socket, Peer>();
  readonly #isTrusted: (address: string) => boolean;
  /** Unset once it has told of a dropped header, as any caller can send more. */
  #logger: Logger | undefined;

  constructor(trustedProxies: string[], logger?: Logger) {
    this.#logger = logger;
    try {
      const test = proxyAddr.compile(trustedProxies);
      this.#isTrusted = (address) => test(address, 0);
    } catch (error) {
      throw new SettingsError(`gateway.trustedProxies: ${messageOf(error)}`);
    }
  }

  of(socket: Socket): Peer {
    let peer = this.#bySocket.get(socket);
    if (peer === undefined) {
      peer = new Peer(socket, this.#isTrusted);
      this.#bySocket.set(socket, peer);
    }
    return peer;
  }

  /** A balancer that nobody has listed shows only as wrong links and addresses in the services behind. */
  noteDropped(header: string, { address }: Peer): void {
    this.#logger?.warn(
      { header, address },
      `Dropped ${header} from ${address}. If that is your proxy, add it to gateway.trustedProxies, or in a ` +
        'Spring file set server.forward-headers-strategy. Further such headers are dropped without a word.',
    );
    this.#logger = undefined;
  }

  /** The last hop that is not a trusted proxy. Entries before it are the caller's own claims. */
  clientAddress(request: IncomingMessage, peer: Peer): string {
    if (!peer.trusted) return peer.address;
    return plainAddress(proxyAddr(request, (hop, at) => at === 0 || this.#isTrusted(plainAddress(hop))));
  }
}

/** Drops the port and brackets that some proxies write, and the IPv6 form of an IPv4 address. */
export function plainAddress(written: string): string {
  const [, bracketed, withPort] = /^(?:\[(.+)\](?::\d+)?|([\d.]+):\d+)$/.exec(written) ?? [];
  return unmapped(bracketed ?? withPort ?? written);
}
