import type { IncomingHttpHeaders } from 'node:http';
import { foldCase, percentDecode } from './spelling.js';

// A request's query and cookies, as routes match on them.

export type Pair = readonly [name: string, value: string];

interface HasParameters {
  readonly url?: string | undefined;
  readonly headers: IncomingHttpHeaders;
}

/** Many routes may ask about one request. */
const queries = new WeakMap<HasParameters, URLSearchParams>();
const cookies = new WeakMap<HasParameters, readonly Pair[]>();

/** With its question mark, or empty. */
export function writtenQuery(url = ''): string {
  const at = url.indexOf('?');
  return at < 0 ? '' : url.slice(at);
}

/** An edited query, in which the pairs that stayed are spelt as they were sent. */
export function respelt(edited: string, written: string): string {
  // Some servers end a pair at a semicolon, where a removed name could hide. Those pairs are encoded anew.
  const sent = written
    .slice(1)
    .split('&')
    .filter((pair) => !pair.includes(';'));
  const spellings = new Map(sent.map((pair) => [new URLSearchParams(`?${pair}`).toString(), pair]));
  return edited
    .split('&')
    .map((pair) => spellings.get(pair) ?? pair)
    .join('&');
}

export function queryValues(request: HasParameters, name: string): string[] {
  const query = queries.get(request) ?? new URLSearchParams(writtenQuery(request.url));
  queries.set(request, query);
  return query.getAll(name);
}

export function cookieValues(request: HasParameters, name: string): string[] {
  const pairs = cookies.get(request) ?? cookiePairs(request.headers.cookie ?? '');
  cookies.set(request, pairs);
  return valuesOf(pairs, name);
}

function valuesOf(pairs: readonly Pair[], name: string): string[] {
  return pairs.filter(([own]) => own === name).map(([, value]) => value);
}

function cookiePairs(header: string): Pair[] {
  return header.split(';').flatMap((pair): Pair[] => {
    const at = pair.indexOf('=');
    const value = pair.slice(at + 1).trim();
    return at < 0 ? [] : [[pair.slice(0, at).trim(), value.replace(/^"(.*)"$/s, '$1')]];
  });
}

/** ASP.NET overlooks case; PHP, Rails and Express read `a[]` as `a`, and PHP `a.b` as `a_b`. */
export function foldParameterName(name: string): string {
  return foldCase(name.replace(/\[.*/s, '').trim()).replace(/[. ]/g, '_');
}

/** The URL as sent, and with all, the first or the last of the values that some server finds for each watched name. */
export function queryReadings(request: HasParameters, watched: ReadonlyMap<string, string[]>): string[] {
  const { url = '' } = request;
  if (watched.size === 0) return [url];
  const query = writtenQuery(url);
  const found: Pair[][] = [...new Set([query, query.replaceAll(';', '&')])].map((text) => [
    ...new URLSearchParams(text),
  ]);
  // Spring takes `a=b,c` for a list.
  const items = (found[0] ?? []).flatMap(([name, list]) =>
    list.split(',').map((item): Pair => [name, item.trim()]),
  );
  if (items.length !== found[0]?.length) found.push(items);
  const others = otherReadings(found, watched, (name) => queryValues(request, name));
  const spelt = (pairs: Pair[]): string =>
    `?${pairs.map((pair) => new URLSearchParams([[...pair]])).join('&')}`;
  return [...new Set([url, ...others.map(spelt)])];
}

/** The same for the `Cookie` header, whose values most servers decode, and some end at a comma. */
export function cookieReadings(
  request: HasParameters,
  watched: ReadonlyMap<string, string[]>,
): (string | undefined)[] {
  const { cookie } = request.headers;
  if (watched.size === 0 || cookie === undefined) return [cookie];
  const found = [...new Set([cookie, cookie.replaceAll(',', ';')])].map((text) =>
    cookiePairs(text).map(([name, value]): Pair => [percentDecode(name), percentDecode(value)]),
  );
  const others = otherReadings(found, watched, (name) => cookieValues(request, name));
  return [...new Set([cookie, ...others.map((pairs) => pairs.map((pair) => pair.join('=')).join('; '))])];
}

function otherReadings(
  found: readonly (readonly Pair[])[],
  watched: ReadonlyMap<string, string[]>,
  asSent: (name: string) => string[],
): Pair[][] {
  return found.flatMap((pairs) => {
    const named = pairs.flatMap(([sentAs, value]) =>
      (watched.get(foldParameterName(sentAs)) ?? []).map((name): Pair => [name, value]),
    );
    const [first, last] = [new Map(named.toReversed()), new Map(named)];
    const isPlain =
      last.size === named.length && named.every(([name, value]) => asSent(name).includes(value));
    return isPlain ? [] : [named, [...first], [...last]];
  });
}
