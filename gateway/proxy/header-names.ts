import { HOP_BY_HOP } from '../http/hop-by-hop.js';

export interface HeaderName {
  readonly written: string;
  readonly lower: string;
  readonly isHopByHop: boolean;
}

/** Each slot holds the last name that fell into it. Services use a few dozen between them. */
const SLOTS = 1024;
const LONGEST_KEPT = 64;

const recent = new Array<HeaderName | undefined>(SLOTS).fill(undefined);

/** Reads the name of a response's header. Comparing its bytes with a known name costs far less than decoding them. */
export function headerNameOf(bytes: Buffer): HeaderName {
  const { length } = bytes;
  const slot =
    (length * 97 + (bytes[0] ?? 0) * 31 + (bytes[length >> 1] ?? 0) * 7 + (bytes[length - 1] ?? 0)) % SLOTS;
  const known = recent[slot];
  if (known !== undefined && spells(bytes, known.written)) return known;
  const written = bytes.toString('latin1');
  const lower = written.toLowerCase();
  const name = { written, lower, isHopByHop: HOP_BY_HOP.has(lower) };
  if (length <= LONGEST_KEPT) recent[slot] = name;
  return name;
}

function spells(bytes: Buffer, text: string): boolean {
  if (bytes.length !== text.length) return false;
  for (let at = 0; at < text.length; at++) if (bytes[at] !== text.charCodeAt(at)) return false;
  return true;
}
