import type { IncomingHttpHeaders } from 'node:http';
import { domainToASCII } from 'node:url';
import { HttpError } from './errors.js';
import { cookieReadings, queryReadings } from './parameters.js';
import { DECODINGS, type RequestPath } from './path.js';
import type { Segments } from './pattern.js';
import { foldCase, foldHeaderName, hostName, percentDecode } from './spelling.js';

/** What a route's conditions look at, besides the path. */
export interface RequestFacts {
  readonly method?: string | undefined;
  /** With the query. */
  readonly url?: string | undefined;
  readonly headers: IncomingHttpHeaders;
  /** Present if some route of the table asks about them. */
  readonly circumstances?: Circumstances | undefined;
}

/** What a route may ask that is not written in the request. */
export interface Circumstances {
  readonly address: string;
  readonly wallMs: number;
  /** From 0 up to 1, and the same each time that one request is asked about one group. */
  draw(group: string): number;
}

/** The names that routes match on, by their folded forms. */
export interface Watched {
  readonly headers: ReadonlyMap<string, string>;
  readonly query: ReadonlyMap<string, string[]>;
  readonly cookies: ReadonlyMap<string, string[]>;
}

const METHOD_OVERRIDES: readonly string[] = ['x-http-method-override', 'x-http-method', 'x-method-override'];
/** The methods that a framework lets a request claim. It also bounds the number of readings. */
const CLAIMABLE: readonly string[] = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'];
export const NEEDLESS_ESCAPE = /%(?=2[de]|3\d|[46][1-9a-f]|[57][0-9a]|5f|7e)/gi;
/** Bounds the work for one path. One of 8 kB with an encoded URL inside has about half as many. */
const MOST_CHARACTERS_IN_ALL_READINGS = 128_000;
/** Above all that methods, hosts and headers alone can make. */
const MOST_REQUEST_READINGS = 256;
const READ_ALIKE_BY_ALL = /^[^%;\\\x80-\xff]*$/;

/**
 * Every way in which an ordinary server may read one request. The gateway's own reading comes first in each
 * list. Case and a trailing slash make no further reading: `PathPattern.resembles` overlooks both.
 */
export class Readings {
  readonly #path: RequestPath;
  readonly #stripped: number;
  readonly #request: RequestFacts;
  readonly #viaTrustedProxy: boolean;
  #paths: readonly Segments[] | undefined;
  #rewritten: RequestPath | undefined;
  #methods: readonly string[] | undefined;

  /** The first `stripped` segments never reach the server, so they have one reading. */
  constructor(path: RequestPath, stripped: number, request: RequestFacts, viaTrustedProxy: boolean) {
    this.#path = path;
    this.#stripped = stripped;
    this.#request = request;
    this.#viaTrustedProxy = viaTrustedProxy;
  }

  get paths(): readonly Segments[] {
    this.#paths ??= this.#rewritten
      ? [...pathReadings(this.#path, this.#stripped), ...pathReadings(this.#rewritten, 0)]
      : pathReadings(this.#path, this.#stripped);
    return this.#paths;
  }

  /** A rewritten request also goes by its new path, so that a limit on that one counts it. */
  addRewritten(path: RequestPath): void {
    this.#rewritten = path;
    this.#paths = undefined;
  }

  /** One text for all spellings of the path. */
  get pathKey(): string {
    const { segments } = this.#path.lenientReading(0);
    return foldCase(`/${segments.map((segment) => segment.trim()).join('/')}`);
  }

  /** The method, and those that an override header or `_method` in the query claims. */
  get methods(): readonly string[] {
    this.#methods ??= methodReadings(this.#request);
    return this.#methods;
  }

  /** Each combination of method, host, and the headers, query and cookies that routes look at. */
  requests(watched: Watched): RequestFacts[] {
    const { headers, circumstances } = this.#request;
    const { methods } = this;
    const hosts = hostReadings(headers, this.#viaTrustedProxy);
    // A condition on the header itself sees its port and its case.
    if (watched.headers.has('host') && headers.host && !hosts.includes(headers.host))
      hosts.unshift(headers.host);
    const urls = queryReadings(this.#request, watched.query);
    const [, ...cookies] = cookieReadings(this.#request, watched.cookies);
    const forms = headerReadings(headers, watched.headers).flatMap((form) => [
      form,
      ...cookies.map((cookie) => ({ ...form, cookie })),
    ]);
    const count = methods.length * hosts.length * forms.length * urls.length;
    if (count === 1) return [this.#request];
    if (count > MOST_REQUEST_READINGS) throw new HttpError(400, 'The request can be read in too many ways.');
    return forms.flatMap((form) =>
      hosts.flatMap((host) =>
        urls.flatMap((url) =>
          methods.map((method) => ({ method, url, headers: { ...form, host }, circumstances })),
        ),
      ),
    );
  }
}

/** The paths that servers may make of one that is percent-encoded. Throws a 400 if they are too many to try. */
export function pathReadings(path: RequestPath, stripped: number): Segments[] {
  if (READ_ALIKE_BY_ALL.test(path.encoded)) return [path];
  const head = path.segments.slice(0, stripped);
  const sent = Buffer.from(path.encoded.slice(path.endOf(stripped)), 'latin1').toString();
  const readings = new Map<string, Segments>([[JSON.stringify(path.segments), path]]);
  const add = (rest: string[]): void => {
    const segments = [...head, ...rest.filter((segment) => segment !== '')];
    const key = JSON.stringify(segments);
    if (!readings.has(key)) readings.set(key, { segments, trailingSlash: path.trailingSlash });
  };
  // Express matches its routes before it decodes.
  add(sent.replace(NEEDLESS_ESCAPE, '%25').split('/').map(percentDecode));
  const texts = [...textReadings(sent)];
  if (texts.reduce((sum, { length }) => sum + length, 0) > MOST_CHARACTERS_IN_ALL_READINGS) {
    throw new HttpError(400, 'The path can be read in too many ways.');
  }
  for (const text of texts) {
    const segments = text.split('/').map(percentDecode);
    add(segments);
    if (/%|\s/.test(text)) add(segments.map((segment) => segment.trim()));
  }
  return [...readings.values()];
}

/** What some server, or some proxy before it, does to a path before it splits it. */
const HABITS: readonly ((text: string) => string)[] = [
  // Servlet containers drop parameters, and Fastify 4 takes a semicolon for the start of the query.
  (text) => text.replace(/;[^/]*/g, ''),
  (text) => text.replace(/;.*/s, ''),
  // A proxy that decodes may pass these on bare.
  (text) => text.replace(/[?#].*/s, ''),
  // URL parsers take a backslash for a slash, and so `/\host/path` for `/path`.
  (text) => text.replaceAll('\\', '/'),
  (text) => text.replace(/^\/{2,}[^/]*/, ''),
];

/** Each mix of the habits, after each number of decodings. Parameters may also go before any decoding. */
function textReadings(sent: string): Set<string> {
  const texts = new Set<string>();
  for (let text of new Set([sent, sent.replace(/;[^/]*/g, '')])) {
    for (let round = 0; round <= DECODINGS; round++, text = percentDecode(text)) texts.add(text);
  }
  for (const habit of HABITS) for (const text of [...texts]) texts.add(habit(text));
  return texts;
}

function methodReadings({ method = '', url = '', headers }: RequestFacts): string[] {
  const queryAt = url.indexOf('?');
  const claims = [
    ...Object.keys(headers)
      .filter((name) => name.includes('method') && METHOD_OVERRIDES.includes(foldHeaderName(name)))
      .map((name) => headers[name]),
    ...(queryAt < 0 ? [] : new URLSearchParams(url.slice(queryAt)).getAll('_method')),
  ];
  if (claims.length === 0) return [method];
  const claimed = claims
    .join()
    .toUpperCase()
    .split(/[\s,]+/);
  return [method, ...CLAIMABLE.filter((other) => other !== method && claimed.includes(other))];
}

/** A trusted proxy's word on the host goes upstream, where it counts for more than `Host`. */
function hostReadings(headers: IncomingHttpHeaders, viaTrustedProxy: boolean): string[] {
  const hosts = [headers.host ?? ''];
  if (viaTrustedProxy) {
    const listed = String(headers['x-forwarded-host'] ?? '').split(',');
    const standard = /(?:^|[;,\s])host="?([^";,]+)/i.exec(headers.forwarded ?? '')?.[1];
    for (const host of [listed[0], listed.at(-1), standard]) if (host) hosts.push(host.trim());
  }
  // A URL parser decodes a host, and reads `0x7f.1` as an address.
  return [...new Set(hosts.map(hostName).flatMap((host) => [host, hostName(domainToASCII(host)) || host]))];
}

/** Headers in which ordinary clients send commas, and which no server reads by its first or last part. */
const HOLDS_COMMAS =
  /^(accept(-\w+)?|authorization|baggage|cache-control|cookie|if-.*|prefer|priority|range|referer|sec-ch-.*|user-agent|via)$/;

/** As sent; and under CGI's names, with the first or the last of several values. */
function headerReadings(
  headers: IncomingHttpHeaders,
  watched: ReadonlyMap<string, string>,
): IncomingHttpHeaders[] {
  if (watched.size === 0) return [headers];
  const values = Object.entries(headers).flatMap(([sentAs, joined]) => {
    const name = watched.get(foldHeaderName(sentAs));
    if (name === undefined) return [];
    const several = HOLDS_COMMAS.test(name) ? [String(joined)] : String(joined).split(',');
    return several.map((value) => [name, value.trim()] as const);
  });
  if (values.every(([name, value]) => headers[name] === value)) return [headers];
  const forms = [values.toReversed(), values].map((ordered) => ({
    ...headers,
    ...Object.fromEntries(ordered),
  }));
  return [headers, ...forms];
}
