/** Headers about one connection or its framing (RFC 9110, 7.6.1). Each hop writes its own. */
export const HOP_BY_HOP: ReadonlySet<string> = new Set([
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);

const NONE: readonly string[] = [];

/** The further headers that a `Connection` header declares hop-by-hop, in lower case. */
export function namedIn(connection: string | undefined): readonly string[] {
  if (connection === undefined || connection === 'keep-alive' || connection === 'close') return NONE;
  return connection.split(',').map((name) => name.trim().toLowerCase());
}
