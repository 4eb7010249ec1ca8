import { SettingsError } from '../../core/errors.js';
import { matchesSequence, type TextTest, wildcard } from '../../core/wildcard.js';
import { type Expression, expressionOf } from './expression.js';
import { foldCase, percentDecode } from './spelling.js';
import type { Variables } from './template.js';

/** A decoded path. It has no empty segments. */
export interface Segments {
  readonly segments: readonly string[];
  readonly trailingSlash: boolean;
}

export const ANY_SEGMENTS = '**';
/** `{name}` or `{name:regex}`. The regex may hold one more level of braces, as in `\d{4}`. */
const VARIABLE = /\{([^{}:]+)(?::((?:[^{}]|\{[^{}]*\})+))?\}/g;
const PART = new RegExp(`(?:${VARIABLE.source}|[^/])+`, 'g');
const VARIABLE_OR_TEXT = new RegExp(`${VARIABLE.source}|[^{]+`, 'g');
const VARIABLE_OR_CHARACTER = new RegExp(`${VARIABLE.source}|[^]`, 'g');
/** `{*name}` as the last segment is a `**` with a name. */
const REST = /\/\{\*([^{}:/]+)\}$/;

type Tests = readonly (TextTest | undefined)[];

/** An Ant pattern: `?` is one character, `*` any text within a segment, `**` any number of segments. */
export class PathPattern {
  readonly text: string;
  /** One for each segment, decoded as a request's are. */
  readonly parts: readonly string[];
  readonly restName: string | undefined;
  readonly #tests: Tests;
  readonly #trailingSlash: boolean;
  readonly #open: boolean;
  #testsInAnyCase: Tests | undefined;

  constructor(text: string) {
    this.text = text;
    this.restName = text.endsWith('}') ? REST.exec(text)?.[1] : undefined;
    this.parts = splitPattern(this.restName === undefined ? text : text.replace(REST, '/**'));
    this.#tests = this.parts.map((part) => (part === ANY_SEGMENTS ? undefined : segmentTest(part)));
    this.#open = this.parts.includes(ANY_SEGMENTS);
    this.#trailingSlash = text.endsWith('/') || this.parts.length === 0;
  }

  /** The segments, free of wildcards, that every matching path starts with. */
  get literalStart(): string[] {
    const end = this.parts.findIndex((part) => !isLiteral(part));
    return this.parts.slice(0, end < 0 ? undefined : end);
  }

  /** How many segments come before the first star outside a variable; 0 if there is none. */
  get prefixLength(): number {
    const written = this.restName === undefined ? this.parts : this.parts.slice(0, -1);
    return Math.max(
      written.findIndex((part) => part.includes('*') && withoutVariables(part, '').includes('*')),
      0,
    );
  }

  get variableNames(): string[] {
    const names = this.parts.flatMap(namesIn);
    return this.restName === undefined ? names : [...names, this.restName];
  }

  get expressions(): Expression[] {
    return this.parts.filter(hasExpression).map((part) => expressionOf(sourceOf(part)));
  }

  /** What its variables stand for in a path that it matches. A `**` takes as few segments as it can. */
  variablesIn({ segments, trailingSlash }: Segments): Variables {
    const variables = new Map<string, string | readonly string[]>();
    let next = 0;
    for (const [at, part] of this.parts.entries()) {
      if (part !== ANY_SEGMENTS) {
        for (const [name, value] of captured(part, segments[next] ?? '')) variables.set(name, value);
        next++;
      } else if (at < this.parts.length - 1) {
        next = this.#endOfGap(at, segments, next);
      } else if (this.restName !== undefined) {
        variables.set(this.restName, [...segments.slice(next), ...(trailingSlash ? [''] : [])]);
      }
    }
    return variables;
  }

  #endOfGap(gap: number, segments: readonly string[], start: number): number {
    const nextGap = this.parts.indexOf(ANY_SEGMENTS, gap + 1);
    if (nextGap < 0) return segments.length - (this.parts.length - gap - 1);
    const run = this.#tests.slice(gap + 1, nextGap);
    let end = start;
    while (end < segments.length && !matchesSequence(run, segments.slice(end, end + run.length))) end++;
    return end;
  }

  /** Whether it matches the path as it is spelt. This chooses routes. */
  matches({ segments, trailingSlash }: Segments): boolean {
    if (!this.#open && trailingSlash !== this.#trailingSlash) {
      // The one exception to "trailing slashes must agree": a last `*` matches the nothing after a slash.
      return trailingSlash && this.parts.at(-1) === '*' && matchesSequence(this.#tests, [...segments, '']);
    }
    return matchesSequence(this.#tests, segments);
  }

  /** Whether it matches, or would in another case or with another trailing slash. This is what guards ask. */
  resembles(path: Segments): boolean {
    this.#testsInAnyCase ??= this.parts.map((part, at): TextTest | undefined => {
      const exact = this.#tests[at];
      const folded = exact && segmentTest(part, true);
      return exact && folded && ((segment) => exact(segment) || folded(foldCase(segment)));
    });
    return matchesSequence(this.#testsInAnyCase, path.segments) || this.matches(path);
  }

  /** Whether this matches every path that `other` does. It may miss a case, but a yes is certain. */
  covers(other: PathPattern): boolean {
    if (this.text === other.text) return true;
    if (!this.#open && (other.#open || this.#trailingSlash !== other.#trailingSlash)) return false;
    const tests = this.parts.map((part, at): TextTest | undefined => {
      const test = this.#tests[at];
      if (test === undefined) return undefined;
      return (theirs) =>
        isLiteral(theirs) ? test(theirs) : theirs !== ANY_SEGMENTS && (takesAny(part) || part === theirs);
    });
    const alsoMatchesBareSlash = !other.#open && !other.#trailingSlash && other.parts.at(-1) === '*';
    const parent = other.parts.slice(0, -1);
    const coversBareSlash = this.#open ? matchesSequence(tests, parent) : this.parts.at(-1) === '*';
    return matchesSequence(tests, other.parts) && (!alsoMatchesBareSlash || coversBareSlash);
  }
}

/** Splits a path that is already decoded. */
export function segmentsOf(path: string): Segments {
  return { segments: path.split('/').filter((part) => part !== ''), trailingSlash: path.endsWith('/') };
}

/** The segments of a plain path in the settings, which people write encoded or not. */
export function writtenSegments(path: string): string[] {
  return segmentsOf(path).segments.map(percentDecode);
}

export function isLiteral(part: string): boolean {
  return !/[*?{]/.test(part);
}

/** Whether a part matches any one segment. */
export function takesAny(part: string): boolean {
  return /^(\*|\{[^{}:]+\})$/.test(part);
}

/** The pattern with other text in place of each variable. */
export function withoutVariables(text: string, standIn: string): string {
  return text.replace(VARIABLE, standIn);
}

/** Splits on slashes outside braces, so that `{name:[^/]+}` stays whole. */
function splitPattern(text: string): string[] {
  if (!/[{}%.]/.test(text)) return text.split('/').filter((part) => part !== '');
  const refuse = (fault: string): never => {
    throw new SettingsError(`The pattern ${text} ${fault}.`);
  };
  const plain = withoutVariables(text, '*');
  if (/[{}]/.test(plain)) refuse('has a brace that is not part of {name} or {name:regex}');
  if (/%(2a|3f|7b|7d)/i.test(plain)) refuse('has an encoded *, ? or brace; write ? to match that character');
  const parts = (text.match(PART) ?? []).map((part) => mapText(part, percentDecode));
  if (parts.includes('..')) refuse('has a .. segment, which no path has once it is resolved');
  return parts.filter((part) => part !== '.');
}

/** Changes what lies outside variables. */
function mapText(part: string, change: (text: string) => string): string {
  return part.replace(VARIABLE_OR_TEXT, (text, name) => (name === undefined ? change(text) : text));
}

function segmentTest(part: string, inAnyCase = false): TextTest {
  const spelt = inAnyCase ? mapText(part, foldCase) : part;
  if (isLiteral(spelt)) return (segment) => segment === spelt;
  if (!hasExpression(spelt)) return wildcard(withoutVariables(spelt, '*'), { questionMarks: true });
  return expressionOf(sourceOf(spelt), inAnyCase).isIn;
}

function hasExpression(part: string): boolean {
  return part.includes(':') && [...part.matchAll(VARIABLE)].some(([, , regex]) => regex !== undefined);
}

function namesIn(part: string): string[] {
  return part.includes('{') ? Array.from(part.matchAll(VARIABLE), ([, name = '']) => name) : [];
}

function captured(part: string, segment: string): [name: string, value: string][] {
  const names = namesIn(part);
  const isWhole = withoutVariables(part, '*') === '*';
  if (isWhole || names.length === 0) return names.map((name) => [name, segment]);
  const groups = expressionOf(sourceOf(part, true)).find(segment, 0)?.groups;
  return names.map((name, at) => [name, groups?.get(`_${at}`) ?? '']);
}

/** The regular expression for a segment. With `captures`, its variables are the groups `_0`, `_1` and so on. */
function sourceOf(part: string, captures = false): string {
  let count = 0;
  const source = part.replace(VARIABLE_OR_CHARACTER, (text, name, regex = '.*') => {
    if (name !== undefined) return `(?${captures ? `<_${count++}>` : ':'}${regex})`;
    if (text === '*') return '.*';
    return text === '?' ? '.' : text.replace(/[$()+.[\\\]^|]/, '\\$&');
  });
  return `^${source}$`;
}
