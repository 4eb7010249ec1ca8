import { createRequire } from 'node:module';
import { createContext, Script } from 'node:vm';
import { LRUCache } from 'lru-cache';
import type { RE2JS } from 're2js';
import { messageOf, SettingsError } from '../../core/errors.js';
import { HttpError } from './errors.js';
import { forJavaScript, forRe2, hasIntersection } from './expression-spelling.js';

/** One match: its place, and its groups by number and by name. */
export interface Found {
  readonly start: number;
  readonly end: number;
  readonly groups: ReadonlyMap<string, string>;
}

/** A regular expression from the settings, which no caller's text can make slow. */
export interface Expression {
  /** False for one with lookaround or a back reference, which runs under a time limit instead. */
  readonly isLinear: boolean;
  /** The numbers and names of its groups. */
  readonly groupNames: readonly string[];
  isIn(text: string): boolean;
  find(text: string, from: number): Found | undefined;
}

/** Each search may read the rest of the text, so many matches in a long one would add up. */
const MOST_CHARACTERS_SEARCHED = 1 << 18;
const TIME_LIMIT_MS = 20;
const COOL_DOWN_MS = 10_000;

/** Routes share expressions, and a table is built more than once. */
const compiled = new LRUCache<string, Expression>({ max: 30_000 });
let engine: typeof RE2JS | undefined;

const tooCostly = (): HttpError => new HttpError(400, 'The request takes too long to match.');

/** Throws a SettingsError for one that is malformed. `.` matches any character. */
export function expressionOf(source: string, inAnyCase = false): Expression {
  const key = `${Number(inAnyCase)}${source}`;
  const expression = compiled.get(key) ?? linear(source, inAnyCase) ?? timeLimited(source, inAnyCase);
  compiled.set(key, expression);
  return expression;
}

/** One that has to match the whole of a text. */
export function wholeExpression(source: string): Expression {
  // Alone first, or `a)(b` would pass, and a message would quote what the user never wrote.
  expressionOf(source);
  return expressionOf(source.replace(/^(\(\?i\))?(.*)$/s, '$1^(?:$2)$'));
}

export function replaceAll(text: string, expression: Expression, by: (found: Found) => string): string {
  let result = '';
  let copied = 0;
  let searched = 0;
  for (let from = 0; from <= text.length; ) {
    const found = expression.find(text, from);
    if (found === undefined) break;
    searched += text.length - from;
    if (searched > MOST_CHARACTERS_SEARCHED) throw tooCostly();
    result += text.slice(copied, found.start) + by(found);
    copied = found.end;
    from = Math.max(found.end, found.start + 1);
  }
  return result + text.slice(copied);
}

const numbered = (count: number): string[] => Array.from({ length: count + 1 }, (_, at) => String(at));

function linear(written: string, inAnyCase: boolean): Expression | undefined {
  if (hasIntersection(written))
    throw new SettingsError(`The regular expression ${written} cannot be used: write its class without &&.`);
  const source = forRe2(written);
  if (source === undefined) return undefined;
  // Loaded on first use, as most gateways have no expression.
  const loaded: typeof RE2JS = engine ?? createRequire(import.meta.url)('re2js').RE2JS;
  engine = loaded;
  let program: RE2JS;
  try {
    const flags = loaded.DOTALL | (inAnyCase ? loaded.CASE_INSENSITIVE : 0);
    program = loaded.compile(loaded.translateRegExp(source), flags);
  } catch {
    return undefined;
  }
  const groupNames = [...numbered(program.groupCount()), ...Object.keys(program.namedGroups())];
  return {
    isLinear: true,
    groupNames,
    isIn: (text) => program.test(text),
    find(text, from) {
      const matcher = program.matcher(text);
      if (!matcher.find(from)) return undefined;
      const textOf = (name: string): string => matcher.group(/^\d+$/.test(name) ? Number(name) : name) ?? '';
      const groups = new Map(groupNames.map((name) => [name, textOf(name)]));
      return { start: matcher.start(), end: matcher.end(), groups };
    },
  };
}

function timeLimited(written: string, inAnyCase: boolean): Expression {
  const source = forJavaScript(written.replace(/^\(\?i\)/, ''));
  // Without `u`, `\p{L}` is the text "p{L}".
  const flags = `s${inAnyCase || written.startsWith('(?i)') ? 'i' : ''}${/\\p\{/i.test(source) ? 'u' : ''}`;
  let pattern: RegExp;
  try {
    pattern = new RegExp(source, `g${flags}`);
  } catch (error) {
    const fault = messageOf(error).split(': ').at(-1)?.toLowerCase();
    throw new SettingsError(`The regular expression ${written} cannot be used: ${fault}.`);
  }
  const empty = new RegExp(`|${source}`, flags).exec('');
  const groupNames = [...numbered((empty?.length ?? 1) - 1), ...Object.keys(empty?.groups ?? {})];
  // After one text has used up the limit, others as long are refused untried, or a flood would still stall us.
  let slow = { length: 0, untilMs: 0 };
  const find = (text: string, from: number): Found | undefined => {
    if (text.length >= slow.length && performance.now() < slow.untilMs) throw tooCostly();
    const match = withinTimeLimit(() => {
      pattern.lastIndex = from;
      return pattern.exec(text);
    });
    if (match === undefined) {
      slow = { length: text.length, untilMs: performance.now() + COOL_DOWN_MS };
      throw tooCostly();
    }
    if (match === null) return undefined;
    const groups = new Map(
      groupNames.map((name) => [name, match.groups?.[name] ?? match[Number(name)] ?? '']),
    );
    return { start: match.index, end: match.index + match[0].length, groups };
  };
  return { isLinear: false, groupNames, isIn: (text) => find(text, 0) !== undefined, find };
}

let sandbox: { context: { task?: () => void }; script: Script } | undefined;

/** Undefined once it has had the processor for the limit. Time in which the process did not run does not count. */
function withinTimeLimit<Result>(task: () => Result): Result | undefined {
  sandbox ??= { context: createContext({}), script: new Script('task()') };
  const before = process.cpuUsage();
  let result: Result | undefined;
  sandbox.context.task = () => {
    result = task();
  };
  do {
    try {
      sandbox.script.runInContext(sandbox.context, { timeout: TIME_LIMIT_MS });
    } catch (error) {
      // It is made in the other context, so it is no instance of our Error.
      if (Reflect.get(Object(error), 'code') !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
    }
  } while (result === undefined && process.cpuUsage(before).user < TIME_LIMIT_MS * 750);
  return result;
}
