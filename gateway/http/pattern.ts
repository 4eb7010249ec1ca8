import { messageOf, SettingsError } from '../../core/errors.js';
import { matchesSequence, type TextTest, wildcard } from '../../core/wildcard.js';

/** A decoded path. It has no empty segments. */
export interface Segments {
  readonly segments: readonly string[];
  readonly trailingSlash: boolean;
}

const ANY_SEGMENTS = '**';
/** `{name}` or `{name:regex}`. The regex may hold one more level of braces, as in `\d{4}`. */
const VARIABLE = /\{([^{}:]+)(?::((?:[^{}]|\{[^{}]*\})+))?\}/g;

/** An Ant pattern: `?` is one character, `*` any text within a segment, `**` any number of segments. */
export class PathPattern {
  readonly text: string;
  readonly #parts: readonly string[];
  readonly #tests: readonly (TextTest | undefined)[];
  readonly #trailingSlash: boolean;
  readonly #open: boolean;

  constructor(text: string) {
    this.text = text;
    this.#parts = splitPattern(text);
    this.#tests = this.#parts.map((part) => (part === ANY_SEGMENTS ? undefined : segmentTest(part, text)));
    this.#open = this.#parts.includes(ANY_SEGMENTS);
    this.#trailingSlash = text.endsWith('/') || this.#parts.length === 0;
  }

  /** The segments, free of wildcards, that every matching path starts with. */
  get literalStart(): string[] {
    const end = this.#parts.findIndex((part) => !isLiteral(part));
    return this.#parts.slice(0, end < 0 ? undefined : end);
  }

  /** How many segments come before the first star; 0 if there is none. */
  get prefixLength(): number {
    return Math.max(
      this.#parts.findIndex((part) => part.replace(VARIABLE, '').includes('*')),
      0,
    );
  }

  matches({ segments, trailingSlash }: Segments): boolean {
    if (!this.#open && trailingSlash !== this.#trailingSlash) {
      // The one exception to "trailing slashes must agree": a last `*` matches the nothing after a slash.
      return trailingSlash && this.#parts.at(-1) === '*' && matchesSequence(this.#tests, [...segments, '']);
    }
    return matchesSequence(this.#tests, segments);
  }

  /** Whether this matches every path that `other` does. It may miss a case, but a yes is certain. */
  covers(other: PathPattern): boolean {
    if (this.text === other.text) return true;
    if (!this.#open && (other.#open || this.#trailingSlash !== other.#trailingSlash)) return false;
    const tests = this.#parts.map((part, at): TextTest | undefined => {
      const test = this.#tests[at];
      if (test === undefined) return undefined;
      const takesAny = part.replace(/^\{[^{}:]+\}$/, '*') === '*';
      return (theirs) =>
        isLiteral(theirs) ? test(theirs) : theirs !== ANY_SEGMENTS && (takesAny || part === theirs);
    });
    const alsoMatchesBareSlash = !other.#open && !other.#trailingSlash && other.#parts.at(-1) === '*';
    const parent = other.#parts.slice(0, -1);
    const coversBareSlash = this.#open ? matchesSequence(tests, parent) : this.#parts.at(-1) === '*';
    return matchesSequence(tests, other.#parts) && (!alsoMatchesBareSlash || coversBareSlash);
  }
}

/** Splits a path that is already decoded. */
export function segmentsOf(path: string): Segments {
  return { segments: path.split('/').filter((part) => part !== ''), trailingSlash: path.endsWith('/') };
}

function isLiteral(part: string): boolean {
  return !/[*?{]/.test(part);
}

/** Splits on slashes outside braces, so that `{name:[^/]+}` stays whole. */
function splitPattern(text: string): string[] {
  const parts = text.match(new RegExp(`(?:${VARIABLE.source}|[^/])+`, 'g')) ?? [];
  if (parts.some((part) => /[{}]/.test(part.replace(VARIABLE, '')))) {
    throw new SettingsError(`The pattern ${text} has a brace that is not part of {name} or {name:regex}.`);
  }
  return parts;
}

function segmentTest(part: string, pattern: string): TextTest {
  const plain = part.replace(VARIABLE, (variable, _name, regex) => (regex === undefined ? '*' : variable));
  if (!plain.includes('{')) return wildcard(plain, { questionMarks: true });
  const source = plain.replace(new RegExp(`${VARIABLE.source}|[^\\w]`, 'g'), (text, _name, regex) => {
    if (regex !== undefined) return `(?:${regex})`;
    if (text === '*') return '.*';
    return text === '?' ? '.' : `\\${text}`;
  });
  try {
    const expression = new RegExp(`^${source}$`, 's');
    return (segment) => expression.test(segment);
  } catch (error) {
    throw new SettingsError(`The pattern ${pattern} cannot be used: ${messageOf(error)}`);
  }
}
