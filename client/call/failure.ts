// Why an attempt got no response, and what follows from that.
import { codeOf } from '../../core/errors.js';
import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { Backend } from '../balancing/backend.js';
import type { AttemptResult } from '../balancing/track-record.js';
import { HEADERS_TOO_LARGE, TimeoutError } from '../transport/errors.js';
import { NoHttp2Error, TOO_MUCH, TurnedAwayError } from '../transport/http2/errors.js';
import { isOwnShortage } from './blame.js';
import type { RetryReason } from './reports.js';

/** The last four are not the instance's doing. */
export type Failure =
  | 'not-sent'
  | 'stale-connection'
  | 'cut-off'
  | 'timeout'
  | 'refused'
  | 'misdirected'
  | 'invalid'
  | 'oversized'
  | 'shortage';

interface Failed {
  readonly backend: Backend;
  readonly sent: boolean;
  readonly reused: boolean;
}

const RESET_CODES = new Set(['ECONNRESET', 'EPIPE', 'UND_ERR_SOCKET']);
const INVALID_CODES = new Set([
  'UND_ERR_INVALID_ARG',
  'UND_ERR_NOT_SUPPORTED',
  'UND_ERR_REQ_CONTENT_LENGTH_MISMATCH',
]);
export const RESULTS: Readonly<Record<Failure, AttemptResult>> = {
  'not-sent': 'unreachable',
  'stale-connection': 'cut-off',
  'cut-off': 'cut-off',
  timeout: 'timeout',
  refused: 'error',
  misdirected: 'none',
  invalid: 'none',
  oversized: 'none',
  shortage: 'none',
};

export function failureOf(
  error: Error,
  { backend, sent, reused }: Failed,
  { httpVersion }: ServiceSettings,
): Failure {
  const code = codeOf(error) ?? '';
  if (error instanceof TimeoutError) return 'timeout';
  if (INVALID_CODES.has(code)) return 'invalid';
  if (code === HEADERS_TOO_LARGE || code === TOO_MUCH) return 'oversized';
  if (error instanceof TurnedAwayError) return error.isRoutine ? 'misdirected' : 'refused';
  // Or any caller could have a sound HTTP/1.1 instance ejected, by calling it with gRPC.
  if (error instanceof NoHttp2Error && httpVersion !== 2) return 'misdirected';
  if (!sent && isOwnShortage(error, backend)) return 'shortage';
  if (reused && RESET_CODES.has(code)) return 'stale-connection';
  return sent ? 'cut-off' : 'not-sent';
}

export function reasonFor(failure: Exclude<Failure, 'invalid'>, { sent }: Failed): RetryReason | 'oversized' {
  if (failure !== 'shortage' && failure !== 'refused' && failure !== 'misdirected') return failure;
  return sent ? 'cut-off' : 'not-sent';
}
