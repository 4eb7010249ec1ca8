import type { ServiceSettings } from '../../core/settings/schema/services.js';
import { headerValue } from './headers.js';
import type { CallRequest } from './request.js';

const SIGNS_CONNECTION_IN = /^\s*(ntlm|negotiate|kerberos)\b/i;
/** Stands for the caller where there is no telling one from another. */
const ANYONE_SIGNING_IN = {};

/** Servers such as IIS take these credentials for the whole connection, and then ask for no more. */
export function signsConnectionIn({ headers }: CallRequest): boolean {
  const credentials = headerValue(headers, 'authorization');
  return credentials !== undefined && SIGNS_CONNECTION_IN.test(credentials);
}

/** A WebSocket, and credentials that stand for a connection, need one to themselves. */
export function goesByHttp2(request: CallRequest, { httpVersion }: ServiceSettings): boolean {
  return request.grpc || (httpVersion === 2 && request.upgrade === undefined && !signsConnectionIn(request));
}

/** Whose tied connection a request may use, if it has one. */
export function tieOf(request: CallRequest): object | undefined {
  return request.callerConnection ?? (signsConnectionIn(request) ? ANYONE_SIGNING_IN : undefined);
}

/** With no known caller, a connection is kept only in the middle of a handshake, while it is still nobody's. */
export function mayStayOpen(tie: object, status: number): boolean {
  return tie !== ANYONE_SIGNING_IN || status === 401;
}
