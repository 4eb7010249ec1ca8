import type { z } from 'zod';
import type { Logger } from '../log.js';
import { isRecord, printable } from '../text.js';
import { isServiceLink } from './model/service-links.js';
import { didYouMean, nearest, relaxed } from './model/spelling.js';
import { connectionShape, type RegistryOption } from './schema/discovery.js';
import { instanceShape } from './schema/instance.js';
import { type TracingOptions, tracingSchema } from './schema/telemetry.js';

type Shape = Readonly<Record<string, z.ZodType>>;
type Values = Record<string, unknown>;

/** Options that hold names of the user's own: as JSON, or one variable for each name. */
const NAMED = ['metadata', 'headers'];

const variableOf = (section: string, key: string): string =>
  `WAYPOST_${section}_${key.replace(/[A-Z]/g, '_$&')}`.toUpperCase();

/**
 * Fills in the options that code leaves out from `WAYPOST_*`, spelt as for the commands. The variables may have
 * been set for another program, so one that cannot be used is passed over with a warning, which never quotes it.
 */
export class OptionVariables {
  readonly #logger: Logger;
  readonly #variables = new Map<string, string>();

  constructor(logger: Logger, env: Readonly<Record<string, string | undefined>> = process.env) {
    this.#logger = logger;
    // Sorted, so that a whole `METADATA` comes before its single names.
    for (const name of Object.keys(env).sort()) {
      const value = name.startsWith('WAYPOST_') ? env[name]?.trim() : undefined;
      if (value) this.#variables.set(name, value);
    }
  }

  registry(given: RegistryOption | undefined): RegistryOption | undefined {
    const code = typeof given === 'string' || Array.isArray(given) ? { url: given } : (given ?? {});
    if (!isRecord(code)) return given;
    const found = this.#read('registry', connectionShape, code);
    const named = this.#variables.get(variableOf('registry', 'url'));
    if (code.url !== undefined && named !== undefined && !shareOrigin(code.url, named)) {
      const reason = 'the code names another registry than WAYPOST_REGISTRY_URL';
      this.#withhold('registry', found, ['token', 'ca', 'protocol', 'cacheFile'], reason);
    }
    return { ...code, ...found };
  }

  instance<Given extends { service?: unknown; renewalInterval?: unknown }>(given: Given): Given {
    const code: Values = { ...given };
    code.renewInterval ??= given.renewalInterval;
    const found = this.#read('instance', instanceShape, code);
    const named = this.service();
    if (given.service !== undefined && named !== undefined && !sameName(given.service, named)) {
      const reason = 'the code names another service than WAYPOST_INSTANCE_SERVICE';
      this.#withhold('instance', found, ['id', 'port', 'secure'], reason);
    }
    const { lease, renewInterval } = { ...code, ...found };
    const [leaseMs, renewMs] = [
      instanceShape.lease.safeParse(lease),
      instanceShape.renewInterval.safeParse(renewInterval),
    ];
    if ((renewMs.data ?? 0) >= (leaseMs.data ?? Number.POSITIVE_INFINITY))
      this.#withhold(
        'instance',
        found,
        ['lease', 'renewInterval'],
        'renewInterval must be less than the lease',
      );
    return { ...given, ...found };
  }

  tracing(given: TracingOptions | undefined): TracingOptions | undefined {
    const code: unknown = given ?? {};
    if (!isRecord(code)) return given;
    const found = this.#read('tracing', tracingSchema.shape, code);
    const collectors = ['zipkin', 'otlp'];
    const named = collectors.flatMap((key) => this.#variables.get(variableOf('tracing', key)) ?? []).join();
    const chosen = collectors.flatMap((key) => code[key] ?? []);
    if (chosen.length > 0 && named !== '' && !shareOrigin(chosen, named))
      this.#withhold('tracing', found, [...collectors, 'headers'], 'the code names another collector');
    return { ...code, ...found };
  }

  service(): string | undefined {
    return this.#variables.get(variableOf('instance', 'service'));
  }

  zone(): string | undefined {
    return this.#variables.get(variableOf('instance', 'zone'));
  }

  /** The usable values for what `code` leaves out. Names within an option are filled in one by one. */
  #read(section: string, shape: Shape, code: Values): Values {
    const prefix = variableOf(section, '');
    const keys = Object.keys(shape);
    const found: Values = {};
    for (const [name, text] of this.#variables) {
      if (!name.startsWith(prefix) || isServiceLink(name, this.#variables)) continue;
      const words = name.slice(prefix.length);
      const [key, value] = entryOf(words, text, keys) ?? [];
      if (key === undefined) this.#reportUnknown(name, section, words, keys);
      else if (code[key] === undefined || (NAMED.includes(key) && isRecord(code[key]))) {
        const problem = shape[key]?.safeParse(value).error?.issues[0]?.message;
        if (problem === undefined)
          found[key] = isRecord(value) ? Object.assign({}, found[key], value, code[key]) : value;
        else
          this.#ignore(
            name,
            NAMED.includes(key) ? 'expected a JSON object of names and their values' : problem,
          );
      }
    }
    return found;
  }

  #reportUnknown(name: string, section: string, words: string, keys: readonly string[]): void {
    const meant = nearest(words, keys, words.length > 5 ? 2 : 1);
    // The registry's own settings share the prefix, and are none of a client's business.
    if (meant === undefined && section === 'registry') return;
    this.#ignore(name, `it names no option${didYouMean(meant && variableOf(section, meant))}`);
  }

  #withhold(section: string, found: Values, keys: readonly string[], reason: string): void {
    for (const key of keys.filter((key) => key in found)) {
      delete found[key];
      this.#ignore(variableOf(section, key), reason);
    }
  }

  #ignore(name: string, reason: string): void {
    this.#logger.warn(printable(`${name} is ignored: ${reason}`));
  }
}

function entryOf(words: string, text: string, keys: readonly string[]): [string, unknown] | undefined {
  const key = keys.find((key) => relaxed(key) === relaxed(words));
  if (key !== undefined) return [key, NAMED.includes(key) || /^\[\s*"/.test(text) ? fromJson(text) : text];
  const [first = '', ...rest] = words.toLowerCase().split('_').filter(Boolean);
  return NAMED.includes(first) && keys.includes(first) ? [first, { [rest.join('-')]: text }] : undefined;
}

function fromJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

const sameName = (one: unknown, other: string): boolean => String(one).toLowerCase() === other.toLowerCase();

function shareOrigin(urls: unknown, others: string): boolean {
  const originsIn = (list: unknown): string[] =>
    (String(list).match(/https?:\/\/[^\s,"]+/gi) ?? []).flatMap((url) =>
      URL.canParse(url) ? new URL(url).origin : [],
    );
  return originsIn(urls).some((origin) => originsIn(others).includes(origin));
}
