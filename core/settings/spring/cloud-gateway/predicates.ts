import { changed, type Definition, type Text } from './definition.js';
import type { RouteDraft } from './route-draft.js';

interface PredicateOptions {
  /** Whether `Host` patterns see the port. */
  readonly includesPort: boolean;
}

type Reader = (predicate: Definition, route: RouteDraft, options: PredicateOptions) => void;

const HOST_TOKEN = /\{(\w+)(?::((?:[^{}]|\{[^{}]*\})+))?\}|\*\*\.|\.\*\*$|\*\*|./gs;
const HOST_WILDCARDS = new Map([
  ['**.', '(?:.*\\.)?'],
  ['.**', '(?:\\..*)?'],
  ['**', '.*'],
  ['*', '[^.]*'],
  ['?', '[^.]'],
]);

export const PREDICATES = new Map<string, Reader>([
  ['Path', path],
  ['Host', host],
  ['Method', (predicate, route) => setOnce(predicate, route, 'methods', listed(predicate))],
  ['RemoteAddr', (predicate, route) => setOnce(predicate, route, 'addresses', listed(predicate))],
  ['Header', (predicate, route) => expect(predicate, route.expected.headers, 'header')],
  ['Query', (predicate, route) => expect(predicate, route.expected.query, 'param')],
  ['Cookie', (predicate, route) => expect(predicate, route.expected.cookies, 'name')],
  ['After', (predicate, route) => setOnce(predicate, route, 'after', time(predicate, 'datetime', 0))],
  ['Before', (predicate, route) => setOnce(predicate, route, 'before', time(predicate, 'datetime', 0))],
  [
    'Between',
    (predicate, route) => {
      setOnce(predicate, route, 'after', time(predicate, 'datetime1', 0));
      setOnce(predicate, route, 'before', time(predicate, 'datetime2', 1));
    },
  ],
  [
    'Weight',
    (predicate, route) => {
      const group = predicate.get('weight.group') ?? predicate.require('group', 0);
      const share = predicate.get('weight.weight') ?? predicate.require('weight', 1);
      setOnce(predicate, route, 'weight', { group, share });
    },
  ],
]);

function refuseTwice(predicate: Definition): void {
  predicate.error(
    `${predicate.name.value} asks again about what an earlier predicate does; join the two into one`,
  );
}

function setOnce(predicate: Definition, { keys }: RouteDraft, key: string, value: unknown): void {
  if (keys[key] !== undefined) refuseTwice(predicate);
  keys[key] = value;
}

function listed(predicate: Definition): Text[] {
  const values = predicate.values().flatMap((leaf) =>
    // A comma within braces belongs to a regular expression.
    leaf.value.includes(',')
      ? leaf.value.split(/,(?![^{]*\})/).map((part) => leaf.map(() => part.trim()))
      : [leaf],
  );
  if (values.length === 0) predicate.error(`${predicate.name.value} needs a value`);
  return values;
}

function expect(predicate: Definition, expected: Map<string, unknown>, key: string): void {
  const written = predicate.require(key, 0);
  const name = key === 'header' ? written.value.toLowerCase() : written.value;
  const regex = predicate.get('regexp', 1);
  if (expected.has(name)) refuseTwice(predicate);
  if (!regex?.value)
    expected.set(
      name,
      written.map(() => '*'),
    );
  // Plain text can be indexed, but a header's is also compared with each of its items only as an expression.
  else expected.set(name, key !== 'header' && /^[\w-]+$/.test(regex.value) ? regex : { regex });
}

function path(predicate: Definition, route: RouteDraft): void {
  if (route.patterns !== undefined) refuseTwice(predicate);
  const values = listed(predicate);
  const isFlag = ({ value }: Text): boolean => /^(true|false)$/i.test(value);
  const takesSlash = values.find(isFlag)?.value.toLowerCase() !== 'false';
  route.patterns = values
    .filter((value) => !isFlag(value))
    .flatMap((pattern) =>
      takesSlash && !/(\/|\*\*|\{\*\w+\})$/.test(pattern.value)
        ? [pattern, changed(pattern, (text) => `${text}/`)]
        : [pattern],
    );
}

/** Spring matches the whole header, with the port, as an Ant pattern whose separator is the dot. */
function host(predicate: Definition, route: RouteDraft, { includesPort }: PredicateOptions): void {
  if (route.host !== undefined) refuseTwice(predicate);
  const groupFor = (name: string): string => {
    const groups = route.hostGroups.get(name) ?? [];
    const group = groups.length === 0 ? name : `${name}_${groups.length + 1}`;
    route.hostGroups.set(name, [...groups, group]);
    return group;
  };
  const sources = listed(predicate).map(({ value }) =>
    value.replace(HOST_TOKEN, (token, name, regex = includesPort ? '[^.]*' : '[^.:]*') =>
      name === undefined
        ? (HOST_WILDCARDS.get(token) ?? token.replace(/[^\w:-]/, '\\$&'))
        : `(?<${groupFor(name)}>${regex})`,
    ),
  );
  const any = sources.join('|');
  route.host = predicate.name.map(() => `(?i)${includesPort ? any : `(?:${any})(?::\\d+)?`}`);
}

function time(predicate: Definition, key: string, place: number): Text | undefined {
  return predicate.parsed(
    predicate.require(key, place),
    'a time such as 2030-01-31T09:00:00+01:00[Europe/Paris]',
    (text) => {
      if (/^\d{1,14}$/.test(text)) return new Date(Number(text)).toISOString();
      return /^(\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[-+]\d\d:\d\d))(?:\[[^\]]+\])?$/.exec(text)?.[1];
    },
  );
}
