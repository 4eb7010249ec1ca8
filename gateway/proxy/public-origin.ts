import type { HeaderList } from '../http/headers.js';
import { AUTHORITY, type Authority } from '../http/peer.js';

/** Where a request was addressed. */
export interface PublicOrigin extends Authority {
  readonly scheme: string;
}

type Reading = (headers: HeaderList, own: PublicOrigin) => PublicOrigin;

const defaultPort = (scheme: string): string => (scheme === 'https' ? '443' : '80');
const asPort = (text: string | undefined): string | undefined => /^\d{1,5}$/.exec(text ?? '')?.[0];
const firstOf = (list: string | undefined): string | undefined => list?.split(',')[0]?.trim() || undefined;

function originAt(scheme: string, name: string | undefined, port: string, own: PublicOrigin): PublicOrigin {
  const host = name ?? own.host.replace(/:\d*$/, '');
  return { scheme, host: port === defaultPort(scheme) ? host : `${host}:${port}`, port };
}

/** As Tomcat's RemoteIpValve: HTTPS only if every hop had it, and a port only beside a scheme. */
const asTomcatReads: Reading = (headers, own) => {
  const name = AUTHORITY.exec(headers.get('x-forwarded-host') ?? '')?.[1];
  const schemes = headers.get('x-forwarded-proto')?.split(',');
  if (schemes === undefined) return originAt(own.scheme, name, own.port, own);
  const scheme = schemes.every((each) => each.trim().toLowerCase() === 'https') ? 'https' : 'http';
  return originAt(scheme, name, asPort(headers.get('x-forwarded-port')) ?? defaultPort(scheme), own);
};

/** As Spring's ForwardedHeaderFilter: the first hop counts, and `Forwarded` beats the `X-` headers. */
const asSpringReads: Reading = (headers, own) => {
  const standard = firstOf(headers.get('forwarded'));
  const said = (key: string): string | undefined =>
    standard === undefined
      ? firstOf(headers.get(`x-forwarded-${key}`))
      : new RegExp(`(?:^|;) *${key}="?([^;"]+)`, 'i').exec(standard)?.[1];
  const isSsl = headers.get('x-forwarded-ssl')?.toLowerCase() === 'on';
  const saidScheme = /^https?$/.exec(said('proto')?.toLowerCase() ?? (isSsl ? 'https' : ''))?.[0];
  const [, name, portOfHost] = AUTHORITY.exec(said('host') ?? '') ?? [];
  const scheme = saidScheme ?? own.scheme;
  const impliedPort = saidScheme === undefined && name === undefined ? own.port : defaultPort(scheme);
  return originAt(scheme, name, asPort(said('port')) ?? (portOfHost || impliedPort), own);
};

/** What the gateway says of its own hop behind a trusted proxy, for each `proxyHeaderStyle`. */
export const READINGS = {
  append: (_headers, own) => own,
  repeat: asTomcatReads,
  replace: asSpringReads,
} as const satisfies Record<string, Reading>;
