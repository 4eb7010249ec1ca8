import { Server } from 'node:net';
import { z } from 'zod';
import type { Clock, Random } from '../../core/clock.js';
import type { Logger } from '../../core/log.js';
import { RENEWALS_PER_LEASE } from '../../core/protocol.js';
import { checkCommonOptions, parseOptions } from '../../core/settings/options.js';
import { type CheckOptions, checkSchema } from '../../core/settings/schema/check.js';
import { type RegistryOption, registryOption } from '../../core/settings/schema/discovery.js';
import { type InstanceOptions, instanceShape } from '../../core/settings/schema/instance.js';
import { duration } from '../../core/settings/schema/values.js';
import type { HealthCheck } from './health.js';

export interface RegisterOptions extends InstanceOptions {
  /** The name to register under. It is required, here or as `WAYPOST_INSTANCE_SERVICE`. */
  service: string;
  /** One URL, several, or connection settings. By default `WAYPOST_REGISTRY_URL`, else http://127.0.0.1:8761. */
  registry?: RegistryOption | undefined;
  /** A server that is listening, or about to. It gives the defaults of `port`, `host` and `secure`. */
  server?: Server | undefined;
  /** Its answer is reported as the instance's status. */
  health?: HealthCheck | undefined;
  /** By default, `renewInterval`. */
  healthInterval?: number | string | undefined;
  /** By default, `renewInterval`. */
  healthTimeout?: number | string | undefined;
  /** Has the registry probe the instance too, such as `{ http: '/ready' }`. A Eureka server cannot. */
  check?: CheckOptions | undefined;
  /** The registry API's name for `renewInterval`. */
  renewalInterval?: number | string | undefined;
  logger?: Logger | undefined;
  clock?: Clock | undefined;
  random?: Random | undefined;
}

const schema = z
  .strictObject({
    ...instanceShape,
    service: z
      .custom<unknown>((name) => name !== undefined, 'expected a name, here or as WAYPOST_INSTANCE_SERVICE')
      .pipe(instanceShape.service.unwrap()),
    registry: registryOption.prefault({}),
    server: z
      .instanceof(Server, { error: "expected a Node server, such as Express's app.listen() returns" })
      .optional(),
    health: z.custom<HealthCheck>((value) => typeof value === 'function', 'expected a function').optional(),
    healthInterval: duration.optional(),
    healthTimeout: duration.optional(),
    check: checkSchema.optional(),
  })
  .refine(({ lease, renewInterval = 0 }) => renewInterval < lease, {
    path: ['renewInterval'],
    message: 'expected less than the lease',
  })
  .refine(({ lease, check }) => (check?.interval ?? 0) < lease, {
    path: ['check', 'interval'],
    message: 'expected less than the lease',
  })
  .transform(({ lease, renewInterval = Math.ceil(lease / RENEWALS_PER_LEASE), ...rest }) => ({
    ...rest,
    service: rest.service.toLowerCase(),
    lease,
    renewInterval,
    healthInterval: rest.healthInterval ?? renewInterval,
    healthTimeout: rest.healthTimeout ?? renewInterval,
  }));

export const REGISTER_KEYS: readonly string[] = [
  ...Object.keys(schema.in.shape),
  'renewalInterval',
  'logger',
  'clock',
  'random',
];

export type RegisterSettings = z.output<typeof schema>;

export function parseRegisterOptions(caller: string, options: Partial<RegisterOptions>): RegisterSettings {
  checkCommonOptions(caller, options);
  const { logger: _logger, clock: _clock, random: _random, renewalInterval, ...data } = options;
  return parseOptions(caller, schema, { ...data, renewInterval: data.renewInterval ?? renewalInterval }, [
    'logger',
  ]);
}
