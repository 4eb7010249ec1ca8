import { STATUS_CODES } from 'node:http';
import { z } from 'zod';
import { printable } from '../../core/text.js';
import type { Endpoint } from './contract.js';
import {
  DeclaredError,
  InvalidRequestError,
  InvalidResultError,
  type Issue,
  UnexpectedResponseError,
} from './errors.js';
import { check, checkOutgoing } from './validation.js';

export const PROBLEM_TYPE = 'application/problem+json';
const QUOTED_CHARACTERS = 500;

/** An error on the wire: RFC 9457, with three members of our own. */
export interface ProblemDetails {
  readonly title: string;
  readonly status: number;
  readonly detail: string;
  readonly code?: string;
  readonly data?: unknown;
  readonly issues?: readonly Issue[];
}

const receivedProblem = z.object({
  detail: z.string().optional(),
  code: z.string().optional(),
  data: z.unknown().optional(),
  issues: z.array(z.object({ path: z.string(), message: z.string() })).optional(),
});

export function problem(status: number, detail: string): ProblemDetails {
  return { title: STATUS_CODES[status] ?? 'Error', status, detail };
}

export function invalidRequestProblem(name: string, issues: readonly Issue[]): ProblemDetails {
  const { message, code } = new InvalidRequestError(name, issues);
  return { ...problem(400, message), code, issues };
}

/** Undefined unless the endpoint declares this error, and its data fits. */
export async function declaredProblem(
  { errors = [] }: Endpoint,
  error: unknown,
): Promise<ProblemDetails | undefined> {
  if (!(error instanceof DeclaredError)) return undefined;
  const definition = errors.find(({ code }) => code === error.code)?.definition;
  if (definition === undefined) return undefined;
  const data = definition.data
    ? await checkOutgoing('data', definition.data, error.data)
    : { value: undefined };
  if (data.issues) return undefined;
  return { ...problem(definition.status, error.message), code: error.code, data: data.value };
}

/** The error that a failed response stands for. */
export async function errorFrom(
  name: string,
  endpoint: Endpoint,
  status: number,
  body: unknown,
): Promise<Error> {
  const { detail, code, data, issues } = receivedProblem.safeParse(body).data ?? {};
  if (code === 'WAYPOST_INVALID_REQUEST' && issues) return new InvalidRequestError(name, issues);
  const Declared = endpoint.errors?.find((candidate) => candidate.code === code);
  if (Declared === undefined) {
    return new UnexpectedResponseError(name, status, detail && printable(detail.slice(0, QUOTED_CHARACTERS)));
  }
  const schema = Declared.definition.data;
  const checked = schema ? await check('data', schema, data) : { value: undefined };
  if (checked.issues) return new InvalidResultError(name, checked.issues);
  return Reflect.construct(Declared, [checked.value, detail]);
}
