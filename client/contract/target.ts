import { types } from 'node:util';
import { isRecord } from '../../core/text.js';
import { InvalidRequestError } from './errors.js';

/** Segments that a server or proxy would read as another path altogether. */
const UNSAFE_SEGMENTS = new Set(['', '.', '..']);

/** The path and query of a call: `/orders/:id` with its parameters filled in and encoded. */
export function requestTarget(name: string, template: string, params: unknown, query: unknown): string {
  const refuse = (path: string, message: string): never => {
    throw new InvalidRequestError(name, [{ path, message }]);
  };
  const path = template.replace(/:(\w+)/g, (_match, key: string) => {
    const text = spell(isRecord(params) ? params[key] : undefined) ?? '';
    if (UNSAFE_SEGMENTS.has(text))
      refuse(`params.${key}`, 'expected text or a number, and not "", "." or ".."');
    return encodeURIComponent(text);
  });
  const search = new URLSearchParams();
  for (const [key, values] of isRecord(query) ? Object.entries(query) : []) {
    for (const value of [values].flat()) {
      if (value === undefined) continue;
      search.append(key, spell(value) ?? refuse(`query.${key}`, 'expected text, a number or a boolean'));
    }
  }
  return search.size === 0 ? path : `${path}?${search}`;
}

function spell(value: unknown): string | undefined {
  if (types.isDate(value)) return value.toJSON();
  return ['string', 'number', 'boolean', 'bigint'].includes(typeof value) ? String(value) : undefined;
}
