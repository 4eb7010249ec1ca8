import { SettingsError } from '../core/errors.js';
import { isRecord } from '../core/text.js';

const LOG_METHODS = ['debug', 'info', 'warn', 'error'];

/** Checks what no settings schema sees: that there is an object of options at all, and its `logger`. */
export function checkCommonOptions(caller: string, options: unknown): void {
  if (!isRecord(options)) {
    throw new SettingsError(`${caller}: expected an object of options, such as { registry: 'http://…' }`);
  }
  const { logger } = options;
  if (logger === undefined) return;
  if (isRecord(logger) && LOG_METHODS.every((method) => typeof logger[method] === 'function')) return;
  throw new SettingsError(
    `${caller}: logger: expected a logger with ${LOG_METHODS.join(', ')}, such as pino's`,
  );
}
