import { WaypostError } from '../errors.js';
import { isRecord, printable } from '../text.js';

/** How much of a refusal's body is read for its reason. */
export const MAX_REFUSAL_BYTES = 4_096;
const QUOTED_CHARACTERS = 300;

/** No registry URL gave an answer. */
export class RegistryUnreachableError extends WaypostError {
  static override readonly name: string = 'RegistryUnreachableError';

  constructor(failures: readonly string[], options?: ErrorOptions) {
    super(
      'WAYPOST_REGISTRY_UNREACHABLE',
      `The registry cannot be reached at ${failures.join(', ')}.`,
      options,
    );
  }
}

/** The registry answered, and said no. `action` completes "The registry refused to". */
export class RegistryRefusedError extends WaypostError {
  static override readonly name: string = 'RegistryRefusedError';
  readonly status: number;

  constructor(action: string, { status, text }: { status: number; text: string }) {
    super('WAYPOST_REGISTRY_REFUSED', `The registry refused to ${action} (${status})${reasonIn(text)}.`);
    this.status = status;
  }
}

/** A colon and the reason that an error's body gives, or nothing. */
export function reasonIn(text: string): string {
  const body = parseJson(text);
  const reason = isRecord(body) ? (body.message ?? body.detail ?? body.error) : text.trim();
  const readable = typeof reason === 'string' && reason !== '' && !reason.startsWith('<');
  return readable ? `: ${printable(reason.slice(0, QUOTED_CHARACTERS)).replace(/\.$/, '')}` : '';
}

/** Undefined for text that is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
