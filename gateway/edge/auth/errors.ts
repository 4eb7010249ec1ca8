import { WaypostError } from '../../../core/errors.js';

/** The token was examined and is no good. The message goes to the caller, inside a quoted header value. */
export class InvalidTokenError extends WaypostError {
  static override readonly name: string = 'InvalidTokenError';

  constructor(message: string) {
    super('WAYPOST_INVALID_TOKEN', message);
  }
}

/** The token is good, but does not grant what the route needs. */
export class MissingScopeError extends WaypostError {
  static override readonly name: string = 'MissingScopeError';
  readonly needed: readonly string[];

  constructor(needed: readonly string[]) {
    super('WAYPOST_MISSING_SCOPE', `The token must grant: ${needed.join(' ')}`);
    this.needed = needed;
  }
}

/** The token could not be examined. It is refused, but the caller should keep it and try again. */
export class ProviderUnavailableError extends WaypostError {
  static override readonly name: string = 'ProviderUnavailableError';

  constructor(options?: ErrorOptions) {
    super('WAYPOST_IDENTITY_PROVIDER', 'The identity provider is unavailable.', options);
  }
}

/** RFC 6750, section 2.1. A token that is known has passed this before. */
export function checkTokenSyntax(token: string): void {
  if (!/^[\w.~+/-]+=*$/.test(token)) throw new InvalidTokenError('The token is malformed.');
}
