import type { Role } from '../../model/role.js';
import { isServiceLink } from '../../model/service-links.js';
import { didYouMean, nearest, relaxed } from '../../model/spelling.js';
import { pathText } from '../../model/tree.js';
import { GUARD_WORDS } from '../../native/conform.js';
import type { Environment } from '../../native/environment.js';
import { SETTINGS_SHAPE, shapeBelow } from '../../native/shape.js';
import type { Properties } from '../sources/properties.js';
import type { Property } from '../sources/source.js';
import { NEEDLESS, NO_EFFECT, NOT_HONOURED } from './unread.js';

// The patterns in this file are tried on relaxed keys: lower case, with no hyphens or underscores.

const FOR_PROXY =
  /^(spring\.cloud\.gateway|resilience4j\.(circuitbreaker|timelimiter)|zuul|hystrix|niws|zoneawareniws\w+|eureka(?!\.server\.))\.|^([^.]+\.)?ribbon\./;
const OURS: Readonly<Record<Role, RegExp>> = {
  gateway: FOR_PROXY,
  sidecar: new RegExp(`${FOR_PROXY.source}|^sidecar\\.`),
  registry: /^eureka\.(server|(client\.)?serviceurl)\./,
};

const SECTIONS = ['zuul', 'ribbon', 'hystrix', 'eureka', 'sidecar', 'server', 'spring'];
const UNSUPPORTED = 'is not a supported key, and is ignored';

/** Warns of each key that looks meant for this server and that nothing has read. Spring's other keys stay quiet. */
export function reportLeftovers(properties: Properties, role: Role, environment: Environment): void {
  for (const property of properties.all().filter(({ used }) => !used)) {
    const { leaf, steps } = property;
    const key = relaxed(steps.join('.'));
    if (NEEDLESS.some((pattern) => pattern.test(key))) continue;
    if (leaf.origin.kind === 'environment') {
      // Variables of all sorts are around, so only the unmistakable ones count.
      if (role === 'registry' || isServiceLink(leaf.origin.name, environment.variables)) continue;
      if (/^(zuul|ribbon|hystrix)\./.test(key)) properties.warn(leaf, UNSUPPORTED);
      else if (key.startsWith('spring.')) reportNotHonoured(property, key, properties);
    } else if (isNativeKey(property)) {
      const level = GUARD_WORDS.test(key) ? 'error' : 'warn';
      properties[level](leaf, `is not read in a Spring file; write waypost.${pathText(steps)}`);
    } else {
      const isOurs = OURS[role].test(key);
      const isNear = isOurs || nearest(String(steps[0]), SECTIONS, 1) !== undefined;
      const isReported = isNear && reportLeftover(property, key, isOurs, properties);
      if (!isReported && role !== 'registry') reportNotHonoured(property, key, properties);
    }
  }
}

/** A feature that the file itself turns off is not missed. */
function reportNotHonoured({ leaf, steps }: Property, key: string, properties: Properties): void {
  const reason = NOT_HONOURED.find(([pattern]) => pattern.test(key))?.[1];
  if (reason === undefined || leaf.text === '') return;
  const isOff = steps.some(
    (_, at) => at > 0 && properties.first(`${steps.slice(0, at).join('.')}.enabled`)?.text === 'false',
  );
  if (!isOff) properties.warn(leaf, `has no effect: ${reason}`);
}

function isNativeKey({ steps: [section = '', key = ''] }: Property): boolean {
  const shape = shapeBelow(SETTINGS_SHAPE, section);
  return (
    (section === 'gateway' || section === 'registry') &&
    shape.kind === 'section' &&
    shape.keys.has(String(key))
  );
}

/** Whether there was something to say. */
function reportLeftover(property: Property, key: string, isOurs: boolean, properties: Properties): boolean {
  const { leaf } = property;
  const written = property.steps.join('.');
  const candidates = [...properties.asked]
    .map((pattern) => filledIn(pattern, property))
    .filter((candidate) => candidate !== written);
  const reason = NO_EFFECT.find(([pattern]) => pattern.test(key))?.[1];
  if (reason !== undefined) {
    if (isOurs) properties.warn(leaf, `has no effect: ${reason}`);
  } else if (candidates.some((candidate) => relaxed(candidate).startsWith(`${key}.`))) {
    // YAML takes a lone `port:8080` for the text of the key above it.
    if (/^[\w.-]+[:=](?!\/\/)/.test(leaf.text))
      properties.error(leaf, 'expected keys below it, each with a colon and a space');
    else if (leaf.text !== '') properties.warn(leaf, 'is ignored; expected keys below it, not a value');
  } else {
    const message = slipMessage(property, candidates, isOurs, properties);
    if (message === undefined) return false;
    properties.warn(leaf, message);
  }
  return true;
}

/** Outside our own prefixes, only a key that is one letter off is taken for a slip. */
function slipMessage(
  property: Property,
  candidates: readonly string[],
  isOurs: boolean,
  { asked }: Properties,
): string | undefined {
  const written = property.steps.join('.');
  const slip = nearest(written, candidates, isOurs ? 3 : 1);
  if (slip !== undefined && relaxed(slip) === relaxed(written)) {
    return isOurs ? `is ignored, as in Spring, which reads this key only when spelt ${slip}` : undefined;
  }
  if (isOurs) return `${UNSUPPORTED}${didYouMean(slip ?? misplaced(property, asked))}`;
  return slip && `${UNSUPPORTED}${didYouMean(slip)}`;
}

/** A key that was asked for, with this property's own names in place of its stars. */
function filledIn(pattern: string, { steps }: Property): string {
  const parts = pattern.split('.');
  const own = (at: number): string =>
    (at === parts.length - 1 ? steps.slice(at).join('.') : String(steps[at] ?? '')) || '*';
  return parts.map((part, at) => (part === '*' ? own(at) : part)).join('.');
}

/**
 * The same key at another depth, which is what a slip in indentation makes: levels are left out or swapped, and
 * no word is lost. A name that the user chose fits a star.
 */
function misplaced({ steps }: Property, patterns: Iterable<string>): string | undefined {
  const words = steps.map(String);
  const isSame = (a = '', b = ''): boolean => relaxed(a) === relaxed(b);
  for (const pattern of patterns) {
    const parts = pattern.split('.');
    if (!isSame(parts[0], words[0]) || !isSame(parts.at(-1), words.at(-1))) continue;
    const strangers = words.filter((word) => !parts.some((part) => isSame(part, word)));
    const filled = parts.map((part) => (part === '*' ? (strangers.shift() ?? 'NAME') : part)).join('.');
    if (strangers.length === 0 && filled !== words.join('.')) return filled;
  }
  return undefined;
}
