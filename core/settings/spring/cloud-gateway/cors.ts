import type { Leaf } from '../../model/tree.js';
import type { Draft } from '../keys/zuul.js';
import type { Properties } from '../sources/properties.js';
import type { Text } from './definition.js';

/** One entry of `globalcors.corsConfigurations`. */
export interface CorsEntry {
  readonly pattern: string;
  readonly place: Leaf;
  readonly settings: Draft;
}

export function corsEntries(configurations: Properties): CorsEntry[] {
  const patterns = new Set(configurations.under().map(({ rest }) => String(rest[0])));
  return [...patterns].flatMap((pattern) => {
    const keys = configurations.named(pattern);
    const place = keys.first();
    if (place === undefined) return [];
    const settings = corsSettings(keys);
    if (pattern.startsWith('/')) return [{ pattern, place, settings }];
    keys.warn(place, 'has no effect: expected a path pattern in brackets, such as [/**]');
    return [];
  });
}

/** Spring allows no header and only GET and HEAD unless told, and refuses the rest itself. */
export function corsSettings(keys: Properties): Draft {
  const items = (key: string): readonly Text[] => keys.list(key)?.items ?? [];
  const methods = items('allowedMethods');
  return {
    origins: [...items('allowedOrigins'), ...items('allowedOriginPatterns')].map((origin) =>
      origin.value.endsWith('/') ? origin.map((text) => text.slice(0, -1)) : origin,
    ),
    methods: methods.length > 0 ? methods : ['GET', 'HEAD'],
    headers: items('allowedHeaders'),
    exposeHeaders: keys.list('exposedHeaders'),
    credentials: keys.flag('allowCredentials'),
    strict: true,
    // Browsers keep an answer that names no age for five seconds.
    maxAge: keys.duration('maxAge', 's')?.map((ms) => `${ms / 1000}s`) ?? '5s',
  };
}

/** The first entry that covers every pattern of a route. One that covers only a part of it draws a warning. */
export function corsFor(
  patterns: readonly string[],
  id: string,
  entries: readonly CorsEntry[],
  properties: Properties,
): CorsEntry | undefined {
  const covers = (wide: string, narrow: string): boolean => {
    const start = wide.replace(/\*\*$|\{\*\w+\}$/, '');
    return start === wide ? [wide, `${wide}/`].includes(narrow) : `${narrow}/`.startsWith(start);
  };
  for (const entry of entries) {
    if (patterns.every((pattern) => covers(entry.pattern, pattern))) return entry;
    if (patterns.some((pattern) => covers(entry.pattern, pattern) || covers(pattern, entry.pattern)))
      properties.warn(
        entry.place,
        `covers only a part of route ${id}, and has no effect there; give that part a route`,
      );
  }
  return undefined;
}
