import type { IncomingMessage } from 'node:http';

const ABSOLUTE_FORM = /^https?:\/\/([\w.~%:[\]-]+)(?:\/|(?=\?)|$)(.*)$/is;

/** Reads `GET http://host/path` as `GET /path` with that `Host`, as a server must (RFC 9112, 3.2.2). */
export function toOriginForm(message: IncomingMessage): void {
  if (message.url === undefined || message.url.startsWith('/')) return;
  const [, host, rest] = ABSOLUTE_FORM.exec(message.url) ?? [];
  if (host === undefined) return;
  message.url = `/${rest}`;
  message.headers.host = host;
  const at = message.rawHeaders.findIndex((name, index) => index % 2 === 0 && name.toLowerCase() === 'host');
  if (at >= 0) message.rawHeaders[at + 1] = host;
}
