import { z } from 'zod';
import type { Clock, Random } from '../../core/clock.js';
import { SettingsError } from '../../core/errors.js';
import type { Logger } from '../../core/log.js';
import { checkCommonOptions, parseOptions } from '../../core/settings/options.js';
import { type RegistryOption, registryOption } from '../../core/settings/schema/discovery.js';
import { instanceShape } from '../../core/settings/schema/instance.js';
import { type ServiceOptions, servicesSchema } from '../../core/settings/schema/services.js';
import { durationOrZero, flag, text } from '../../core/settings/schema/values.js';
import { isRecord } from '../../core/text.js';
import type { Rule } from '../balancing/rules.js';
import type { CallError } from '../transport/errors.js';
import type { CallChoices } from './dispatcher.js';

/** Answers in place of a call that got no response. */
export type Fallback = (
  cause: CallError,
  request: { readonly method: string; readonly url: string },
) => Response | Promise<Response>;

export interface ClientServiceOptions extends Omit<ServiceOptions, 'rule'> {
  /** A built-in rule's name, or a rule of your own. */
  rule?: ServiceOptions['rule'] | Rule;
  /** Used by `fetch`. */
  fallback?: Fallback | undefined;
}

export interface ClientOptions {
  /** One URL, several, or an object with `url` and more. By default `WAYPOST_REGISTRY_URL`, else `http://127.0.0.1:8761`. */
  registry?: RegistryOption | undefined;
  /** Settings by service name. Each inherits from `default`. */
  services?: Readonly<Record<string, ClientServiceOptions>> | undefined;
  /** The name under which its calls are reported. By default, the service that this process registers as. */
  service?: string | undefined;
  /** The zone that this process runs in. Calls prefer instances in it. */
  zone?: string | undefined;
  /** By default, warnings go to standard output. */
  logger?: Logger | undefined;
  clock?: Clock | undefined;
  random?: Random | undefined;
}

export interface CallOptions {
  /** Replaces the service's `timeout`: `'2s'`, or milliseconds. */
  timeout?: number | string | undefined;
  /** True: safe to repeat, whatever the method. False: never repeated once it has been sent. */
  retry?: boolean | undefined;
  /** The key for the `consistent-hash` rule. */
  hashKey?: string | undefined;
  /** Only instances with this metadata are called. */
  metadata?: Readonly<Record<string, string>> | undefined;
}

const clientSchema = z.strictObject({
  registry: registryOption,
  services: servicesSchema,
  service: instanceShape.service,
  zone: text.optional(),
});

const callSchema = z.object({
  timeout: durationOrZero.optional(),
  retry: flag.optional(),
  hashKey: text.optional(),
  metadata: z.record(z.string(), text).optional(),
});

interface ClientSettings extends z.output<typeof clientSchema> {
  ruleFor(service: string): Rule | undefined;
  fallbackFor(service: string): Fallback | undefined;
}

/** Parts the functions, which a settings file cannot hold, from what the schema checks. */
export function readClientOptions(options: ClientOptions, caller = 'createClient'): ClientSettings {
  checkCommonOptions(caller, options);
  const { logger: _logger, clock: _clock, random: _random, registry, services = {}, ...rest } = options;
  const rules = new Map<string, ClientServiceOptions['rule']>();
  const fallbacks = new Map<string, Fallback>();

  function withoutFunctions(name: string, service: ClientServiceOptions): unknown {
    if (!isRecord(service)) return service;
    const { rule, fallback, ...plain }: ClientServiceOptions = service;
    if (fallback !== undefined && typeof fallback !== 'function') {
      throw new SettingsError(`${caller}: services.${name}.fallback: expected a function`);
    }
    if (fallback !== undefined) fallbacks.set(name.toLowerCase(), fallback);
    if (rule !== undefined) rules.set(name.toLowerCase(), rule);
    return typeof rule === 'function' ? plain : { ...plain, rule };
  }

  if (!isRecord(services)) throw new SettingsError(`${caller}: services: expected an object`);
  const plain = Object.entries(services).map(([name, service]) => [name, withoutFunctions(name, service)]);
  return {
    ...parseOptions(caller, clientSchema, { ...rest, registry, services: Object.fromEntries(plain) }, [
      'logger',
    ]),
    ruleFor(service) {
      const rule = rules.get(service) ?? rules.get('default');
      return typeof rule === 'function' ? rule : undefined;
    },
    fallbackFor: (service) => fallbacks.get(service) ?? fallbacks.get('default'),
  };
}

/** Undefined if the options choose nothing. */
export function readCallOptions(caller: string, options: CallOptions): CallChoices | undefined {
  if ((options.timeout ?? options.retry ?? options.hashKey ?? options.metadata) === undefined)
    return undefined;
  const { timeout, retry, hashKey, metadata } = parseOptions(caller, callSchema, options);
  return { timeoutMs: timeout, retry, hashKey, metadata };
}
