import type { IncomingMessage } from 'node:http';
import { DEADLINE_HEADER } from '../../client/transport/request.js';
import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import { HeaderList } from '../http/headers.js';
import { HOP_BY_HOP, namedIn } from '../http/hop-by-hop.js';
import { type Authority, type Peer, type Peers, plainAddress } from '../http/peer.js';
import { foldHeaderName } from '../http/spelling.js';
import { fill, inHeader, type Variables } from '../http/template.js';
import type { Route } from '../routing/route.js';
import { type PublicOrigin, READINGS } from './public-origin.js';

/** Never copied, because the gateway answers them itself or writes its own. */
const NOT_COPIED: ReadonlySet<string> = new Set([...HOP_BY_HOP, 'content-length', 'expect', DEADLINE_HEADER]);

/** How a request reached the gateway. */
export interface Arrival {
  readonly message: IncomingMessage;
  readonly headers: HeaderList;
  readonly peer: Peer;
  readonly authority: Authority;
  readonly clientAddress: string;
  readonly requestId: string;
  /** The global prefix and what the route strips. */
  readonly prefix: string;
  readonly variables: Variables;
}

/** A claim about earlier hops. CGI-style servers read an underscore as a dash. */
function isForwarding(lowerName: string): boolean {
  return (
    lowerName === 'forwarded' || (lowerName.length > 12 && /^x[^a-z0-9]forwarded[^a-z0-9]/.test(lowerName))
  );
}

/**
 * The received headers that may go further: not those for this hop, nor a stranger's claims about earlier
 * ones. Filters add theirs after this, out of reach of the caller's `Connection` header.
 */
export function admittedHeaders(
  { rawHeaders, headers }: IncomingMessage,
  peer: Peer,
  peers: Peers,
): HeaderList {
  const hopByHop = namedIn(headers.connection);
  const admitted: string[] = [];
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at] ?? '';
    const lowerName = name.toLowerCase();
    if (HOP_BY_HOP.has(lowerName) || hopByHop.includes(lowerName)) continue;
    if (peer.trusted || !isForwarding(lowerName)) admitted.push(name, rawHeaders[at + 1] ?? '');
    else peers.noteDropped(lowerName, peer);
  }
  return new HeaderList(admitted);
}

/** In any spelling. Few names have another, so most are spared the folding. */
function isGatewaysOwn(lowerName: string, { requestIdHeader }: GatewaySettings): boolean {
  if (NOT_COPIED.has(lowerName) || lowerName === requestIdHeader) return true;
  if (!/[^a-z0-9-]/.test(lowerName)) return false;
  const folded = foldHeaderName(lowerName);
  return NOT_COPIED.has(folded) || folded === foldHeaderName(requestIdHeader);
}

/** The headers for the target, without `Content-Length`. */
export function upstreamHeaders(arrival: Arrival, route: Route, gateway: GatewaySettings): string[] {
  const source = arrival.headers.raw;
  const withheld = route.withheldAlike;
  const own = route.ownHeaders;
  const auth = route.settings.auth ?? gateway.auth;
  const vouched = auth ? auth.forward?.headers : undefined;
  const headers: string[] = [];
  let host: string | undefined;
  let hasEarlierHops = false;
  for (let at = 0; at < source.length; at += 2) {
    const name = source[at] ?? '';
    const value = source[at + 1] ?? '';
    const lowerName = name.toLowerCase();
    if (lowerName === 'host') host ??= value;
    else if (
      !isGatewaysOwn(lowerName, gateway) &&
      // What is withheld is the caller's. A value that the route sets, or that `auth.forward` gave, is not.
      (withheld.size === 0 ||
        !withheld.has(foldHeaderName(lowerName)) ||
        isOwn(own?.[lowerName], value, arrival) ||
        vouched?.includes(lowerName))
    ) {
      headers.push(name, value);
      hasEarlierHops ||= isForwarding(lowerName);
    }
  }
  const hostWasSet = host !== arrival.message.headers.host || own?.host !== undefined;
  if (host !== undefined && (hostWasSet || (route.settings.preserveHost ?? gateway.preserveHost))) {
    const isAsWritten = hostWasSet || !hasEarlierHops || gateway.proxyHeaderStyle === 'append';
    headers.push('host', isAsWritten ? host : ownHop(arrival, gateway).host);
  }
  headers.push(gateway.requestIdHeader, arrival.requestId);
  if (gateway.addProxyHeaders) {
    if (hasEarlierHops) extendProxyHeaders(new HeaderList(headers), arrival, gateway);
    else startProxyHeaders(headers, arrival, gateway);
  }
  if (gateway.addForwardedHeader)
    extend(new HeaderList(headers), 'forwarded', ', ', forwardedElement(arrival));
  if (withheld.size > 0) withholdProxyHeaders(new HeaderList(headers), route);
  return headers;
}

function isOwn(template: string | undefined, value: string, arrival: Arrival): boolean {
  return (
    template !== undefined && (template === value || fill(template, arrival.variables, inHeader) === value)
  );
}

function withholdProxyHeaders(headers: HeaderList, { withheldHeaders, ownHeaders }: Route): void {
  for (const name of PROXY_HEADERS) {
    if (withheldHeaders.has(name)) headers.set(name, ownHeaders?.[name] ?? []);
  }
}

const PROXY_HEADERS = ['for', 'host', 'proto', 'port', 'prefix'].map((name) => `x-forwarded-${name}`);
const ORIGIN_HEADERS = [
  'forwarded',
  ...['host', 'proto', 'port', 'ssl'].map((name) => `x-forwarded-${name}`),
];

function startProxyHeaders(
  headers: string[],
  { peer, authority, prefix }: Arrival,
  gateway: GatewaySettings,
): void {
  headers.push('x-forwarded-for', peer.address, 'x-forwarded-host', authority.host);
  headers.push('x-forwarded-proto', peer.scheme, 'x-forwarded-port', authority.port);
  const fullPrefix = gateway.contextPath + prefix;
  if (fullPrefix !== '') headers.push('x-forwarded-prefix', fullPrefix);
}

/** Adds this hop to those before it, in the format of Zuul, which Spring's services read. */
function extendProxyHeaders(headers: HeaderList, arrival: Arrival, gateway: GatewaySettings): void {
  const { peer } = arrival;
  const hop = ownHop(arrival, gateway);
  if (gateway.proxyHeaderStyle === 'replace') for (const name of ORIGIN_HEADERS) headers.delete(name);
  const schemes = headers.get('x-forwarded-proto');
  if (schemes !== undefined && !headers.has('x-forwarded-port')) {
    const ports = schemes.split(',').map((scheme) => (scheme.trim() === 'https' ? 443 : 80));
    headers.set('x-forwarded-port', ports.join(','));
  }
  const addresses = headers.get('x-forwarded-for')?.split(',') ?? [];
  const callerAt = gateway.proxyHeaderStyle === 'repeat' ? placeOfCaller(addresses, arrival) : -1;
  if (callerAt >= 0) headers.set('x-forwarded-for', addresses.slice(0, callerAt + 1).join(','));
  else if (addresses.at(-1)?.trim() !== peer.address) extend(headers, 'x-forwarded-for', ', ', peer.address);
  extend(headers, 'x-forwarded-host', ',', hop.host);
  extend(headers, 'x-forwarded-proto', ',', hop.scheme);
  extend(headers, 'x-forwarded-port', ',', hop.port);
  const prefix = publicPrefix(headers, arrival, gateway);
  if (prefix !== '') headers.set('x-forwarded-prefix', prefix);
}

function ownHop({ headers, peer, authority }: Arrival, gateway: GatewaySettings): PublicOrigin {
  return READINGS[gateway.proxyHeaderStyle](headers, { ...authority, scheme: peer.scheme });
}

function placeOfCaller(addresses: readonly string[], { clientAddress }: Arrival): number {
  return addresses.findLastIndex((address) => plainAddress(address.trim()) === clientAddress);
}

function extend(headers: HeaderList, name: string, separator: string, value: string): void {
  const earlier = headers.get(name);
  headers.set(name, earlier === undefined ? value : earlier + separator + value);
}

/** RFC 7239: an IPv6 address goes in brackets, and whatever holds a colon in quotes. */
function forwardedElement({ peer, authority }: Arrival): string {
  const caller = peer.address.includes(':') ? `"[${peer.address}]"` : peer.address;
  return `for=${caller};host="${authority.host}";proto=${peer.scheme}`;
}

function publicPrefix(admitted: HeaderList, { prefix }: Arrival, gateway: GatewaySettings): string {
  return (admitted.get('x-forwarded-prefix')?.replace(/\/$/, '') ?? gateway.contextPath) + prefix;
}

/** The URL at which the caller sees the route, looking through trusted proxies. */
export function publicUrl(arrival: Arrival, gateway: GatewaySettings): string {
  const admitted = arrival.headers;
  if (gateway.proxyHeaderStyle === 'replace') {
    const { scheme, host } = ownHop(arrival, gateway);
    return `${scheme}://${host}${publicPrefix(admitted, arrival, gateway)}`;
  }
  const first = (name: string): string | undefined => admitted.get(name)?.split(',')[0]?.trim() || undefined;
  const scheme = first('x-forwarded-proto') ?? arrival.peer.scheme;
  const host = first('x-forwarded-host') ?? arrival.authority.host;
  const port = first('x-forwarded-port');
  const needsPort = port !== undefined && port !== (scheme === 'https' ? '443' : '80') && !/:\d+$/.test(host);
  return `${scheme}://${host}${needsPort ? `:${port}` : ''}${publicPrefix(admitted, arrival, gateway)}`;
}
