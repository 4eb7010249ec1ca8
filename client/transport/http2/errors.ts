import { WaypostError } from '../../../core/errors.js';

/** Why a request was surely not processed. Each is a word of HTTP/2, which callers see in a message. */
type Refusal = 'GOAWAY' | 'REFUSED_STREAM' | 'STREAM_LIMIT';

/** The instance is there, and has turned a request away unread. */
export class TurnedAwayError extends WaypostError {
  constructor(refusal: Refusal) {
    super(refusal, `The instance did not take the request (${refusal}).`);
  }

  /** Renewing a connection, and having a limit, are any server's right. */
  get isRoutine(): boolean {
    return this.code !== 'REFUSED_STREAM';
  }
}

export class NoHttp2Error extends WaypostError {
  constructor(cause: Error | undefined) {
    super('NO_HTTP2', 'The instance accepted a connection, but did not speak HTTP/2 on it.', { cause });
  }
}

/** By their codes (RFC 9113, 7). */
const RESETS =
  'NO_ERROR PROTOCOL_ERROR INTERNAL_ERROR FLOW_CONTROL_ERROR SETTINGS_TIMEOUT STREAM_CLOSED FRAME_SIZE_ERROR REFUSED_STREAM CANCEL COMPRESSION_ERROR CONNECT_ERROR ENHANCE_YOUR_CALM INADEQUATE_SECURITY HTTP_1_1_REQUIRED'.split(
    ' ',
  );

/** How Node, at either end, refuses headers that are too many. */
export const TOO_MUCH = 'RST_STREAM ENHANCE_YOUR_CALM';

export function resetError(code: number): Error {
  return new WaypostError(`RST_STREAM ${RESETS[code] ?? code}`, 'The stream was reset.');
}
