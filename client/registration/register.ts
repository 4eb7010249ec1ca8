import { RegistryRefusedError } from '../../core/connection/errors.js';
import { SettingsError } from '../../core/errors.js';
import { createLogger } from '../../core/log.js';
import { OptionVariables } from '../../core/settings/option-variables.js';
import { checkCommonOptions } from '../../core/settings/options.js';
import type { RegisterOptions } from './options.js';
import { Registrar, type Registration } from './registrar.js';

export type { RegisterOptions, Registration };

/** A full or busy registry may take the instance later. */
const PASSING_REFUSALS = new Set([408, 429]);

function isFatal(error: Error): boolean {
  return (
    error instanceof SettingsError ||
    (error instanceof RegistryRefusedError && !PASSING_REFUSALS.has(error.status))
  );
}

/**
 * Registers an instance and keeps it registered until `close`. It resolves after the first attempt, also
 * when the registry cannot be reached, and then keeps trying. It rejects when the registry refuses.
 * `WAYPOST_*` variables fill in the options that are left out.
 *
 * @example
 * const registration = await register({ service: 'orders', server: app.listen(0) });
 */
export async function register(options: Partial<RegisterOptions> = {}): Promise<Registration> {
  checkCommonOptions('register', options);
  const variables = new OptionVariables(options.logger ?? createLogger('waypost'));
  return registerAs({ ...variables.instance(options), registry: variables.registry(options.registry) });
}

/** `register` with these options alone, for settings that have had their variables already. */
export async function registerAs(options: Partial<RegisterOptions>): Promise<Registration> {
  const registrar = new Registrar('register', options);
  await registrar.listening();
  const error = await registrar.start(isFatal);
  if (error !== undefined && isFatal(error)) {
    await registrar.abandon();
    throw error;
  }
  return registrar;
}
