import { z } from 'zod';
import { SettingsError } from '../errors.js';
import { isRecord } from '../text.js';
import { didYouMean, nearest } from './model/spelling.js';

/**
 * Checks options given in code against a settings schema. `caller` opens the message, and
 * `otherKeys` are the options that it has taken out first.
 */
export function parseOptions<Schema extends z.ZodType>(
  caller: string,
  schema: Schema,
  options: unknown,
  otherKeys: readonly string[] = [],
): z.output<Schema> {
  const result = schema.safeParse(options, {
    error: (issue) =>
      issue.code === 'unrecognized_keys' && issue.inst instanceof z.ZodObject
        ? unknownKeys(issue.keys, [...Object.keys(issue.inst.shape), ...otherKeys])
        : undefined,
  });
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) =>
    path.length > 0 ? `${path.join('.')}: ${message}` : message,
  );
  throw new SettingsError(`${caller}: ${problems.join('; ')}`);
}

function unknownKeys(keys: readonly string[], known: readonly string[]): string {
  const adviceOn = (key: string): string =>
    didYouMean(
      nearest(
        key,
        known.filter((other) => other !== key),
      ),
    );
  return keys.map((key) => `Unrecognized key: ${JSON.stringify(key)}${adviceOn(key)}`).join('; ');
}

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
