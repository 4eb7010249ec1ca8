import { messageOf, SettingsError } from '../../core/errors.js';
import { matchesSequence, type TextTest, wildcard } from '../../core/wildcard.js';
import { foldCase, percentDecode } from './spelling.js';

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

type Tests = readonly (TextTest | undefined)[];

/** An Ant pattern: `?` is one character, `*` any text within a segment, `**` any number of segments. */
export class PathPattern {
  readonly text: string;
  /** One for each segment, decoded as a request's are. */
  readonly parts: readonly string[];
  readonly #tests: Tests;
  readonly #trailingSlash: boolean;
  readonly #open: boolean;
  #testsInAnyCase: Tests | undefined;

  constructor(text: string) {
    this.text = text;
    this.parts = splitPattern(text);
    this.#tests = this.parts.map((part) => (part === ANY_SEGMENTS ? undefined : segmentTest(part, text)));
    this.#open = this.parts.includes(ANY_SEGMENTS);
    this.#trailingSlash = text.endsWith('/') || this.parts.length === 0;
  }

  /** The segments, free of wildcards, that every matching path starts with. */
  get literalStart(): string[] {
    const end = this.parts.findIndex((part) => !isLiteral(part));
    return this.parts.slice(0, end < 0 ? undefined : end);
  }

  /** How many segments come before the first star; 0 if there is none. */
  get prefixLength(): number {
    return Math.max(
      this.parts.findIndex((part) => part.includes('*') && withoutVariables(part, '').includes('*')),
      0,
    );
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
      const folded = exact && segmentTest(part, this.text, true);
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

function segmentTest(part: string, pattern: string, inAnyCase = false): TextTest {
  const spelt = inAnyCase ? mapText(part, foldCase) : part;
  if (isLiteral(spelt)) return (segment) => segment === spelt;
  const plain = spelt.replace(VARIABLE, (variable, _name, regex) => (regex === undefined ? '*' : variable));
  if (!plain.includes('{')) return wildcard(plain, { questionMarks: true });
  try {
    const expression = new RegExp(`^${expressionOf(plain)}$`, inAnyCase ? 'si' : 's');
    return (segment) => expression.test(segment);
  } catch (error) {
    throw new SettingsError(`The pattern ${pattern} cannot be used: ${messageOf(error)}`);
  }
}

/**
 * Plain text between two stars is best found at its first place, so it is never tried at another. Otherwise
 * each further star would multiply the work by the length of the segment.
 */
function expressionOf(part: string): string {
  let run = { source: '', isPlain: true };
  const betweenStars = [run];
  for (const [text, , regex] of part.matchAll(VARIABLE_OR_CHARACTER)) {
    if (text === '*') {
      run = { source: '', isPlain: true };
      betweenStars.push(run);
    } else if (regex === undefined) {
      run.source += text === '?' ? '.' : text.replace(/\W/, '\\$&');
    } else {
      run.source += `(?:${regex})`;
      run.isPlain = false;
    }
  }
  const sources = betweenStars.map(({ source, isPlain }, at) => {
    if (at === 0) return source;
    return isPlain && at < betweenStars.length - 1 ? `(?=(?<_${at}>.*?${source}))\\k<_${at}>` : `.*${source}`;
  });
  return sources.join('');
}
