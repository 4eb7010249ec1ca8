import type { z } from 'zod';
import { SettingsError } from '../errors.js';

/** Checks options given in code against a settings schema. `caller` opens the message. */
export function parseOptions<Schema extends z.ZodType>(
  caller: string,
  schema: Schema,
  options: unknown,
): z.output<Schema> {
  const result = schema.safeParse(options);
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) =>
    path.length > 0 ? `${path.join('.')}: ${message}` : message,
  );
  throw new SettingsError(`${caller}: ${problems.join('; ')}`);
}
