import { SettingsError } from '../../core/errors.js';
import type { Expression } from './expression.js';
import { escapeBytes } from './spelling.js';

/** What a route's pattern and conditions took from a request, decoded. `{*rest}` gives its segments. */
export type Variables = ReadonlyMap<string, string | readonly string[]>;

export const NO_VARIABLES: Variables = new Map();

/** `{name}`, `{1}` or `$1`. */
const REFERENCE = /\{\*?([^{}]+)\}|\$(\d)/g;

/** How a value is spelt in the place it goes to. */
export type Spell = (value: string) => string;

export const asBytes: Spell = (value) => Buffer.from(value).toString('latin1');
export const inSegment: Spell = (value) => escapeBytes(asBytes(value), /[^\w.~!$&'()*+,=:@-]/g);
/** Safe in any part of a URL. */
export const inUrl: Spell = (value) => escapeBytes(asBytes(value), /[^\w.~-]/g);
export const inHeader: Spell = (value) => escapeBytes(asBytes(value), /[^\t\x20-\x7e\x80-\xff]/g);

/** Fills in variables, and the groups of a match as they are. Any other text in braces stays. */
export function fill(
  template: string,
  variables: Variables,
  spell: Spell,
  groups?: ReadonlyMap<string, string>,
): string {
  return template.replace(REFERENCE, (written, name: string | undefined, digit = '', at = 0) => {
    const group = groups?.get(name ?? digit);
    const value = name === undefined ? undefined : variables.get(name);
    if (group !== undefined || value === undefined) return group ?? written;
    if (typeof value === 'string') return spell(value);
    // The rest of a path brings its own slash, unless the template has one.
    const rest = value.map((segment) => `/${spell(segment)}`).join('');
    return template[at - 1] === '/' ? rest.slice(1) : rest;
  });
}

/** Throws a SettingsError for a name in braces that nothing would fill in. */
export function requireKnown(template: string, variables: readonly string[], expression?: Expression): void {
  for (const [written, name, digit] of template.matchAll(REFERENCE)) {
    const isKnown = [...variables, ...(expression?.groupNames ?? [])].includes(name ?? digit ?? '');
    if (isKnown || (name === undefined && expression === undefined)) continue;
    const what = expression ? 'group of the expression and no variable' : 'variable';
    throw new SettingsError(`${written} in ${template} is no ${what} that all of the route’s patterns have.`);
  }
}
