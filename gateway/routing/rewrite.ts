import type { RewriteStep } from '../../core/settings/schema/route-changes.js';
import { HttpError } from '../http/errors.js';
import { expressionOf, replaceAll } from '../http/expression.js';
import { RequestPath } from '../http/path.js';
import { ANY_SEGMENTS } from '../http/pattern.js';
import { NEEDLESS_ESCAPE } from '../http/readings.js';
import { escapeBytes, percentDecode } from '../http/spelling.js';
import { asBytes, fill, inSegment, requireKnown, type Variables } from '../http/template.js';

const ANY_NEEDLESS_ESCAPE = new RegExp(`${NEEDLESS_ESCAPE.source}..`, 'gi');
/** Bounds what steps that each repeat their input can make of a path. */
const LONGEST_PATH = 1 << 16;

type Step = (path: string, variables: Variables) => string;

/** A route's `rewrite`. */
export class Rewrite {
  readonly #written: readonly RewriteStep[];
  readonly #steps: readonly Step[];

  /** Throws a SettingsError for a bad expression, or a name that is not among `variables`. */
  constructor(steps: readonly RewriteStep[], variables: readonly string[]) {
    for (const { to, regex, prefix } of steps)
      requireKnown(to ?? prefix ?? '', variables, regex === undefined ? undefined : expressionOf(regex));
    this.#written = steps;
    this.#steps = steps.map(stepOf);
  }

  /** Both paths are percent-encoded. Throws a 400 where the caller's text would climb out of its place. */
  apply(path: string, variables: Variables): string {
    const rewritten = this.#steps.reduce((before, step) => {
      const after = tidy(step(before, variables));
      if (after.length > LONGEST_PATH) throw new HttpError(414, 'The rewritten path is too long.');
      if (/\/\.\.?(\/|$)/.test(after)) throw new HttpError(400, 'The path hides a dot segment.');
      return after;
    }, path);
    return RequestPath.parse(escapeBytes(rewritten, /[^!-~\x80-\xff]|[?#]/g)).encoded;
  }

  /**
   * A pattern for all that it makes of a pattern, which has only `*` and `**` for wildcards. It errs towards
   * too much.
   */
  image(pattern: string, variables: Variables): string {
    return this.#written.reduce((before, step) => {
      const { strip = 0, regex, to = '' } = step;
      const gapAt = before.split('/').indexOf(ANY_SEGMENTS);
      const expression = regex === undefined ? undefined : expressionOf(regex);
      if (expression?.isIn(before) === false) {
        // It matches only some paths of the pattern, so its groups and what follows them may hold anything.
        const groups = new Map(expression.groupNames.map((name) => [name, ANY_SEGMENTS]));
        return tidy(`${fill(to, variables, inSegment, groups)}/**`);
      }
      const shortened = { ...step, strip: gapAt < 0 ? strip : Math.min(strip, gapAt - 1) };
      return tidy(stepOf(shortened)(before, variables));
    }, pattern);
  }
}

function stepOf({ to, regex, strip = 0, prefix = '' }: RewriteStep): Step {
  const template = escapeBytes(asBytes(to ?? prefix), /[\x80-\xff](?![^{}]*\})/g);
  if (regex !== undefined) {
    const expression = expressionOf(regex);
    // `/%61pi` has matched the route as `/api`, so it must not slip past the expression.
    return (path, variables) =>
      replaceAll(path.replace(ANY_NEEDLESS_ESCAPE, percentDecode), expression, ({ groups }) =>
        fill(template, variables, inSegment, groups),
      );
  }
  if (to !== undefined) return (_path, variables) => fill(template, variables, inSegment);
  return (path, variables) => {
    const kept = path.split('/').slice(strip + 1);
    return fill(template, variables, inSegment) + (kept.length > 0 ? `/${kept.join('/')}` : '');
  };
}

function tidy(path: string): string {
  return `/${path}`.replace(/\/{2,}/g, '/');
}
