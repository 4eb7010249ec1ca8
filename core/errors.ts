/** The base of every error Waypost raises on purpose. `code` is stable; `message` is for people. */
export class WaypostError extends Error {
  readonly code: string;

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
  }
}

/** A setting, option or flag that cannot be used. The command exits with 2 on this one. */
export class SettingsError extends WaypostError {
  constructor(message: string, options?: ErrorOptions) {
    super('WAYPOST_SETTINGS', message, options);
  }
}

export function toError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}

/** The `code` of a system or library error, such as `ECONNREFUSED`. */
export function codeOf(thrown: unknown): string | undefined {
  return thrown instanceof Error && 'code' in thrown && typeof thrown.code === 'string'
    ? thrown.code
    : undefined;
}

export function messageOf(thrown: unknown): string {
  // A connection refused on several addresses arrives as an AggregateError with no message.
  return toError(thrown).message || (codeOf(thrown) ?? 'unknown error');
}
