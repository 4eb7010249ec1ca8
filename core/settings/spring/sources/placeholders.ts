import { randomBytes, randomInt, randomUUID } from 'node:crypto';
import { hostname, networkInterfaces } from 'node:os';
import type { Report } from '../../model/report.js';
import { relaxed } from '../../model/spelling.js';
import { Leaf } from '../../model/tree.js';
import { withoutReferences } from '../../native/environment.js';
import { type Property, type PropertySource, splitKey } from './source.js';

/** Ten placeholders that each hold ten more soon fill the memory. */
const MAX_CHARACTERS = 1 << 20;
const MAX_DEPTH = 64;
const VARIABLE_NAME = /^[A-Z_][A-Z0-9_]*$/;
/** `@project.version@`, which Maven fills in as it copies the file. The signs in an address or a URL follow a letter. */
const BUILD_PLACEHOLDER = /(?<![^\s,:/-])@[A-Za-z][\w.-]*@(?!\w)/;

interface Resolved {
  readonly text: string;
  /** See `Printed`. */
  readonly printed: string | null;
  /** The names that nothing defines. Their placeholders stay in the text, as in Spring. */
  readonly missing: readonly string[];
}

const literal = (text: string): Resolved => ({ text, printed: withoutReferences(text), missing: [] });

function joined(parts: readonly Resolved[]): Resolved {
  return {
    text: parts.map(({ text }) => text).join(''),
    printed: parts.some(({ printed }) => printed === null)
      ? null
      : parts.map(({ printed }) => printed).join(''),
    missing: [...new Set(parts.flatMap(({ missing }) => missing))],
  };
}

/** Resolves `${name:default}` against all sources, strongest first. */
export class Placeholders {
  readonly #resolved = new Map<Property, Resolved>();
  readonly #open = new Set<Property>();

  constructor(
    private readonly sources: readonly PropertySource[],
    private readonly report: Report,
  ) {}

  resolved(property: Property): Leaf<string> {
    const { origin } = property.leaf;
    const { text, printed, missing } = this.#resolve(property);
    const isSecret = /password|secret|token/i.test(String(property.steps.at(-1)));
    for (const name of missing) {
      // As a password, the placeholder's own text would let in anyone who has seen the file.
      if (isSecret) this.report.error(origin, '', `\${${name}} is not set`);
      else this.report.warn(origin, '', `\${${name}} is not set, and stays in the value as it is`);
    }
    const unfilled = isSecret ? undefined : BUILD_PLACEHOLDER.exec(text)?.[0];
    if (unfilled !== undefined) {
      const advice = 'write the value, or use the copy in target/classes';
      this.report.warn(origin, '', `${unfilled} is for the build to fill in, and stays as it is; ${advice}`);
    }
    if (/^(\{cipher\}|ENC\()/.test(text)) {
      this.report.error(
        origin,
        '',
        'is encrypted, and no Config server has decrypted it; expected plain text, or a placeholder for a variable',
      );
    }
    return new Leaf(text, origin, printed === withoutReferences(text) ? undefined : printed);
  }

  #resolve(property: Property): Resolved {
    property.used = true;
    const known = this.#resolved.get(property);
    if (known !== undefined) return known;
    const { origin, text } = property.leaf;
    if (this.#open.has(property) || this.#open.size > MAX_DEPTH)
      return this.#fail(property, 'its placeholders lead in a circle');
    this.#open.add(property);
    const expanded = this.#expand(text, property, 0);
    this.#open.delete(property);
    const isVariable =
      origin.kind === 'environment' && VARIABLE_NAME.test(origin.name) && !/^[[{]/.test(text);
    const resolved =
      isVariable && expanded.text === text ? { ...expanded, printed: `\${${origin.name}}` } : expanded;
    this.#resolved.set(property, resolved);
    return resolved;
  }

  #expand(text: string, owner: Property, depth: number): Resolved {
    if (depth > MAX_DEPTH) return this.#fail(owner, `its placeholders nest more than ${MAX_DEPTH} deep`);
    const parts: Resolved[] = [];
    let length = 0;
    let done = 0;
    for (let start = text.indexOf('${'); start >= 0; start = text.indexOf('${', done)) {
      const end = indexOutsideBraces(text, '}', start + 2);
      if (end < 0) break;
      const part = this.#lookUp(text.slice(start + 2, end), owner, depth + 1);
      length += part.text.length;
      if (length > MAX_CHARACTERS) return this.#fail(owner, `grows to over ${MAX_CHARACTERS} characters`);
      parts.push(literal(text.slice(done, start)), part);
      done = end + 1;
    }
    return joined([...parts, literal(text.slice(done))]);
  }

  #lookUp(inside: string, owner: Property, depth: number): Resolved {
    const colon = indexOutsideBraces(inside, ':', 0);
    const name = this.#expand(colon < 0 ? inside : inside.slice(0, colon), owner, depth).text;
    const key = splitKey(name).join('.');
    const found = this.sources.flatMap(
      (source) => source.under(key).findLast(({ rest }) => rest.length === 0) ?? [],
    );
    if (found[0] !== undefined) return this.#resolve(found[0].property);
    const own = processValue(name, owner);
    if (own !== undefined) return { text: own, printed: null, missing: [] };
    if (colon < 0) return { ...literal(`\${${inside}}`), missing: [name] };
    const fallback = this.#expand(inside.slice(colon + 1), owner, depth);
    const staysOpen =
      VARIABLE_NAME.test(name) && fallback.printed !== null && !/^-|\}/.test(fallback.printed);
    return staysOpen ? { ...fallback, printed: `\${${name}:${fallback.printed}}` } : fallback;
  }

  #fail({ leaf }: Property, message: string): Resolved {
    this.report.error(leaf.origin, '', message);
    return literal('');
  }
}

function indexOutsideBraces(text: string, wanted: string, from: number): number {
  let depth = 0;
  for (let at = from; at < text.length; at++) {
    if (depth === 0 && text[at] === wanted) return at;
    if (text[at] === '{') depth++;
    if (text[at] === '}') depth--;
  }
  return -1;
}

/** Kept for the life of the process, so that a reload does not change an instance's id. */
const drawn = new Map<string, string>();

/** The values that Spring defines by itself. */
function processValue(name: string, owner: Property): string | undefined {
  if (relaxed(name) === 'spring.cloud.client.hostname') return hostname();
  if (relaxed(name) === 'spring.cloud.client.ipaddress') {
    const addresses = Object.values(networkInterfaces()).flat();
    return (
      addresses.find((address) => address?.family === 'IPv4' && !address.internal)?.address ?? '127.0.0.1'
    );
  }
  if (!name.startsWith('random.')) return undefined;
  const key = `${owner.steps.join('.')} ${name}`;
  const value = drawn.get(key) ?? randomValue(name.slice('random.'.length));
  drawn.set(key, value);
  return value;
}

/** `uuid`, `int`, `int(max)` or `int[min,max]`, likewise `long`; anything else is 32 hex digits. */
function randomValue(kind: string): string {
  if (kind === 'uuid') return randomUUID();
  if (!/^(int|long)/.test(kind)) return randomBytes(16).toString('hex');
  const [max = 2 ** 31, min = 0] = (kind.match(/\d{1,14}/g) ?? []).map(Number).reverse();
  return String(randomInt(min, Math.max(max, min + 1)));
}
