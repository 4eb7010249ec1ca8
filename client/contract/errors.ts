import type { StandardSchemaV1 } from '@standard-schema/spec';
import { SettingsError, WaypostError } from '../../core/errors.js';

/** What is wrong with a value, and where in it, such as `body.items.0.count`. */
export interface Issue {
  readonly path: string;
  readonly message: string;
}

export interface ErrorDefinition<Data> {
  /** From 400 to 599. */
  readonly status: number;
  /** The message of an error made without one. */
  readonly message?: string;
  readonly data?: StandardSchemaV1<Data>;
  /** Promises that the handler did nothing, so that a typed client may call again, whatever the method. */
  readonly retryable?: boolean;
}

/** An error that a contract declares: thrown in a handler, it is thrown again in the caller. */
export abstract class DeclaredError<Code extends string = string, Data = unknown> extends WaypostError {
  declare readonly code: Code;
  readonly data: Data;

  constructor(code: Code, message: string, data: Data) {
    super(code, message);
    this.data = data;
  }
}

export interface ErrorClass<Code extends string = string, Data = unknown> {
  new (data: Data, message?: string): DeclaredError<Code, Data>;
  readonly code: Code;
  readonly definition: ErrorDefinition<Data>;
}

/** Any class from `defineError`, whatever its data. */
export interface AnyErrorClass {
  new (data: never, message?: string): DeclaredError;
  readonly code: string;
  readonly definition: ErrorDefinition<unknown>;
}

/**
 * Makes an error class for a contract. `code` identifies it on the wire.
 *
 * @example
 * const OutOfStock = defineError('out-of-stock', { status: 409, data: z.object({ left: z.number() }) });
 * throw new OutOfStock({ left: 0 });
 */
export function defineError<const Code extends string, Data = void>(
  code: Code,
  definition: ErrorDefinition<Data>,
): ErrorClass<Code, Data> {
  const { status, message: defaultMessage = code } = definition;
  if (!Number.isInteger(status) || status < 400 || status > 599) {
    throw new SettingsError(`defineError: ${code} needs a status from 400 to 599, not ${status}`);
  }
  return class extends DeclaredError<Code, Data> {
    static override readonly name: string = code;
    static readonly code = code;
    static readonly definition = definition;

    constructor(data: Data, message = defaultMessage) {
      super(code, message, data);
    }
  };
}

const describe = (issues: readonly Issue[]): string =>
  issues.map(({ path, message }) => `${path}: ${message}`).join('; ');

/** The request did not fit the contract, and no handler ran. */
export class InvalidRequestError extends WaypostError {
  static override readonly name: string = 'InvalidRequestError';
  readonly issues: readonly Issue[];

  constructor(endpoint: string, issues: readonly Issue[]) {
    super('WAYPOST_INVALID_REQUEST', `The request to ${endpoint} is invalid: ${describe(issues)}`);
    this.issues = issues;
  }
}

/** The handler ran, and its answer did not fit the contract. */
export class InvalidResultError extends WaypostError {
  static override readonly name: string = 'InvalidResultError';
  readonly issues: readonly Issue[];

  constructor(endpoint: string, issues: readonly Issue[]) {
    super('WAYPOST_INVALID_RESULT', `The answer of ${endpoint} is invalid: ${describe(issues)}`);
    this.issues = issues;
  }
}

/** The service answered with a failure that the contract does not declare. */
export class UnexpectedResponseError extends WaypostError {
  static override readonly name: string = 'UnexpectedResponseError';
  /** Not `status` or `statusCode`: Fastify would give that to the next caller up as its own. */
  readonly responseStatus: number;

  constructor(endpoint: string, responseStatus: number, detail: string | undefined) {
    const reason = detail === undefined ? '.' : `: ${detail}`;
    super('WAYPOST_UNEXPECTED_RESPONSE', `${endpoint} answered ${responseStatus}${reason}`);
    this.responseStatus = responseStatus;
  }
}
