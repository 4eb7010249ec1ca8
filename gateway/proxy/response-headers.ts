import { HttpError } from '../http/errors.js';
import { HeaderList } from '../http/headers.js';
import { HOP_BY_HOP, namedIn } from '../http/hop-by-hop.js';
import { headerNameOf } from './header-names.js';

const NO_BYTES = Buffer.alloc(0);

export interface ResponseHead {
  /** Names and values in turn, without `Content-Length`. */
  readonly headers: string[];
  readonly bodyBytes: number | undefined;
}

/** The part of the target's headers that may reach the caller. The gateway writes the request id itself. */
export function relayedHead(
  raw: readonly Buffer[],
  withheld: ReadonlySet<string>,
  requestIdHeader: string,
): ResponseHead {
  const headers: string[] = [];
  let bodyBytes: number | undefined;
  let connection: string | undefined;
  for (let at = 0; at < raw.length; at += 2) {
    const { written: name, lower: lowerName, isHopByHop } = headerNameOf(raw[at] ?? NO_BYTES);
    if (lowerName === 'transfer-encoding') refuseCoding(raw[at + 1]);
    if (isHopByHop && lowerName !== 'connection') continue;
    const value = raw[at + 1]?.toString('latin1') ?? '';
    if (isHopByHop) connection = connection === undefined ? value : `${connection},${value}`;
    else if (lowerName === 'content-length') bodyBytes = Number(value);
    else if (lowerName !== requestIdHeader && !withheld.has(lowerName)) headers.push(name, value);
  }
  for (const name of namedIn(connection)) new HeaderList(headers).delete(name);
  return { headers, bodyBytes };
}

/** The header is not passed on, so the caller could not tell that the body is still encoded. */
function refuseCoding(value: Buffer | undefined): void {
  if (!/^(\s*(chunked|identity)\s*,?)*$/i.test(value?.toString('latin1') ?? ''))
    throw new HttpError(502, 'The target used a transfer coding other than chunked.');
}

/** Lays the headers that filters set before there was an answer over the answer's own. */
export function overlay(answer: HeaderList, early: HeaderList): void {
  for (let at = 0; at < early.raw.length; at += 2) {
    const name = early.raw[at] ?? '';
    if (!/^(set-cookie|vary)$/i.test(name)) answer.delete(name);
  }
  answer.raw.push(...early.raw);
}

/** Takes out what would contradict the framing that the gateway writes, should a filter have set it. */
export function removeFraming({ raw }: HeaderList): void {
  for (let at = raw.length - 2; at >= 0; at -= 2) {
    const name = raw[at]?.toLowerCase() ?? '';
    if (name === 'content-length' || HOP_BY_HOP.has(name)) raw.splice(at, 2);
  }
}
