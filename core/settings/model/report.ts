import { SettingsError } from '../../errors.js';
import { printable, withoutCredentials } from '../../text.js';
import { describeOrigin, type Origin, writtenKey } from './origin.js';

/** A file of the wrong kind can have a fault on every line; nobody reads past the first screen. */
const MAX_SHOWN_ERRORS = 20;

/** `file:line: key: message`, safe for a terminal and a log. The key as written beats the one given. */
export function located(origin: Origin, key: string, message: string): string {
  const parts = [describeOrigin(origin), writtenKey(origin) ?? key, message];
  return printable(withoutCredentials(parts.filter((part) => part !== '').join(': ')));
}

/** Gathers the faults of one load, so that a user sees them all at once, and each once. */
export class Report {
  readonly #errors = new Set<string>();
  readonly #warnings = new Set<string>();

  get warnings(): string[] {
    return [...this.#warnings];
  }

  error(origin: Origin, key: string, message: string): void {
    this.#errors.add(located(origin, key, message));
  }

  warn(origin: Origin, key: string, message: string): void {
    this.#warnings.add(located(origin, key, message));
  }

  /** Warnings go along, since a misspelt key often explains a missing one. */
  throwErrors(): void {
    if (this.#errors.size === 0) return;
    const lines = [...this.#errors, ...this.warnings.map((warning) => `warning: ${warning}`)];
    const hidden = lines.splice(MAX_SHOWN_ERRORS).length;
    throw new SettingsError([...lines, ...(hidden > 0 ? [`and ${hidden} more`] : [])].join('\n'));
  }
}
