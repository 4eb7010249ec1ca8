/** The base of every error Waypost raises on purpose. `code` is stable; `message` is for people. */
export class WaypostError extends Error {
  /** Each class spells out its name, which a minifier would otherwise shorten. */
  static override readonly name: string = 'WaypostError';
  readonly code: string;

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
  }
}

/** A setting, option or flag that cannot be used. The command exits with 2 on this one. */
export class SettingsError extends WaypostError {
  static override readonly name: string = 'SettingsError';

  constructor(message: string, options?: ErrorOptions) {
    super('WAYPOST_SETTINGS', message, options);
  }
}

/** `instanceof` is not enough: under Jest, Node's own errors come from another realm. */
export function isError(value: unknown): value is Error {
  return (
    value instanceof Error || /^\[object (Error|DOMException)]$/.test(Object.prototype.toString.call(value))
  );
}

export function toError(thrown: unknown): Error {
  return isError(thrown) ? thrown : new Error(String(thrown));
}

/** The `code` of a system or library error, such as `ECONNREFUSED`. */
export function codeOf(thrown: unknown): string | undefined {
  return isError(thrown) && 'code' in thrown && typeof thrown.code === 'string' ? thrown.code : undefined;
}

export function messageOf(thrown: unknown): string {
  // A connection refused on several addresses arrives as an AggregateError with no message.
  return toError(thrown).message || (codeOf(thrown) ?? 'unknown error');
}
