import { HttpError } from './errors.js';
import type { Segments } from './pattern.js';

/** Anything that makes a path mean other than it reads. Most paths have none of it. */
const NEEDS_CARE = /[%;\\#\x80-\xff]|\/[/.]/;
const MALFORMED = /%(?![0-9a-f]{2})|%00|#/i;
const SEPARATOR = /[/\\]/;
/** A proxy behind the gateway may decode once, the server behind that again, and its application too. */
export const DECODINGS = 3;

/**
 * A request's path, in the two forms that must never disagree: `encoded` is forwarded and `segments` are
 * matched. `encoded` has exactly one slash before each segment, and keeps the caller's bytes.
 */
export class RequestPath implements Segments {
  readonly encoded: string;
  /** Decoded, and without `;` parameters. */
  readonly segments: readonly string[];
  readonly trailingSlash: boolean;
  /** Whether a server that decodes before it splits would see other segments. */
  readonly hidesSegments: boolean;

  private constructor(encoded: string, segments: string[], trailingSlash: boolean, hidesSegments: boolean) {
    this.encoded = encoded;
    this.segments = segments;
    this.trailingSlash = trailingSlash;
    this.hidesSegments = hidesSegments;
  }

  /** Resolves dot segments and doubled slashes. Throws a 400 for a path that cannot be made safe. */
  static parse(path: string, removeParameters = false): RequestPath {
    if (!path.startsWith('/')) throw new HttpError(400, 'The request target must be a path.');
    if (NEEDS_CARE.test(path)) return RequestPath.#normalise(path, removeParameters);
    const segments: string[] = [];
    for (let start = 1; start < path.length; ) {
      const end = nextSlash(path, start);
      segments.push(path.slice(start, end));
      start = end + 1;
    }
    return new RequestPath(path, segments, path.endsWith('/'), false);
  }

  static #normalise(path: string, removeParameters: boolean): RequestPath {
    if (MALFORMED.test(path)) throw new HttpError(400, 'The path is not validly percent-encoded.');
    const kept: string[] = [];
    /** What follows the last segment: nothing, a slash, or a slash and parameters. */
    let ending = '';
    for (const written of path.slice(1).split('/')) {
      const name = withoutParameters(written);
      const part = removeParameters ? name : written;
      if (written === '.' || written === '..') {
        if (written === '..' && kept.pop() === undefined)
          throw new HttpError(400, 'The path leaves the root.');
        ending = '/';
        continue;
      }
      refuseDisguises(name, part.slice(name.length));
      if (name !== '') kept.push(part);
      ending = name === '' ? `/${part}` : '';
    }
    const segments = kept.map((part) => decode(withoutParameters(part)));
    const hidesSegments = segments.some((segment) => /[/\\;%]/.test(segment));
    const encoded = kept.map((part) => `/${part}`).join('') + ending;
    return new RequestPath(encoded, segments, ending !== '', hidesSegments);
  }

  startsWith(prefix: readonly string[]): boolean {
    for (let at = 0; at < prefix.length; at++) if (this.segments[at] !== prefix[at]) return false;
    return true;
  }

  /** Where in `encoded` the first `count` segments end. */
  endOf(count: number): number {
    let end = 0;
    for (let passed = 0; passed < count; passed++) end = nextSlash(this.encoded, end + 1);
    return end;
  }

  withoutFirst(count: number): RequestPath {
    const segments = this.segments.slice(count);
    const trailingSlash = this.trailingSlash || segments.length === 0;
    return new RequestPath(
      this.encoded.slice(this.endOf(count)) || '/',
      segments,
      trailingSlash,
      this.hidesSegments,
    );
  }

  /**
   * What a lenient server could take this path for: one that decodes before it splits, or overlooks a
   * trailing slash. The first `stripped` segments never reach it, so they stay as they are.
   */
  lenientReading(stripped: number): Segments {
    const { segments } = this;
    if (!this.hidesSegments) return { segments, trailingSlash: segments.length === 0 };
    const read = [...segments.slice(0, stripped), ...segments.slice(stripped).flatMap(hiddenSegments)];
    return { segments: read, trailingSlash: read.length === 0 };
  }

  toString(): string {
    return `/${this.segments.join('/')}${this.trailingSlash && this.segments.length > 0 ? '/' : ''}`;
  }
}

function nextSlash(path: string, from: number): number {
  const at = path.indexOf('/', from);
  return at < 0 ? path.length : at;
}

function withoutParameters(part: string): string {
  const at = part.indexOf(';');
  return at < 0 ? part : part.slice(0, at);
}

/** Bytes that are not UTF-8 become U+FFFD. That affects only matching, as the original is forwarded. */
function decode(part: string): string {
  return /[%\x80-\xff]/.test(part) ? Buffer.from(unescapeBytes(part), 'latin1').toString() : part;
}

function unescapeBytes(text: string): string {
  return text.replace(/%([0-9a-f]{2})/gi, (_escape, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
}

function unescapeFully(text: string): string {
  let plain = text;
  for (let round = 0; round < DECODINGS && plain.includes('%'); round++) plain = unescapeBytes(plain);
  return plain;
}

function hiddenSegments(part: string): string[] {
  return unescapeFully(part)
    .split(SEPARATOR)
    .map(withoutParameters)
    .filter((name) => name !== '');
}

function refuseDisguises(name: string, parameters: string): void {
  if (hiddenSegments(name).some((segment) => segment === '.' || segment === '..')) {
    throw new HttpError(400, 'The path hides a dot segment.');
  }
  // Servers disagree on whether such a slash ends the parameter, so no reading of it is safe.
  if (SEPARATOR.test(unescapeFully(parameters)))
    throw new HttpError(400, 'The path hides a slash in a parameter.');
}
