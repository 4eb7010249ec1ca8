/** Escapes control and text-direction characters, so that users' text cannot drive a terminal. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Removes `user:password@` from every URL in the text, also from URLs that do not parse. */
export function withoutCredentials(text: string): string {
  return text.replace(/([a-z][a-z0-9+.-]{0,31}:\/\/)(?:(?!:\/\/)\S)*@/gi, '$1');
}

/** `host:port`, with an IPv6 address in brackets. */
export function hostPort(host: string, port: number): string {
  return host.includes(':') && !host.startsWith('[') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** An IPv4 address as itself, where a dual-stack socket gives it as `::ffff:10.0.0.1`. */
export function unmapped(address: string): string {
  return address.replace(/^::ffff:(?=\d+\.)/i, '');
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Queries often hold tokens, so spans and logs get the path alone. */
export function withoutQuery(target: string): string {
  const mark = target.indexOf('?');
  return mark === -1 ? target : target.slice(0, mark);
}

/** A URL puts an IPv6 address in brackets, and a socket takes it bare. */
export function unbracketed(host: string): string {
  return host.replace(/^\[|\]$/g, '');
}
