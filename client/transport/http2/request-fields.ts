import { type OutgoingHttpHeaders, validateHeaderName, validateHeaderValue } from 'node:http';
import { errors } from 'undici';
import { messageOf } from '../../../core/errors.js';
import { isGrpcType } from '../../../core/grpc.js';
import type { LineRequest } from '../line.js';
import { fieldsOf } from './fields.js';

const AUTHORITY = /^[\w.~%:[\]-]+$/;

/** Throws what undici would for a request that HTTP cannot carry. Node would destroy the whole connection for it. */
export function requestFields(
  { method, path, headers, body }: LineRequest,
  authority: string,
): OutgoingHttpHeaders {
  try {
    validateHeaderName(method);
    for (let at = 0; at < headers.length; at += 2) {
      validateHeaderName(headers[at] ?? '');
      validateHeaderValue(headers[at] ?? '', headers[at + 1] ?? '');
    }
  } catch (error) {
    throw new errors.InvalidArgumentError(messageOf(error));
  }
  if (method === 'CONNECT' || !/^\/[!-~\x80-\xff]*$/.test(path))
    throw new errors.InvalidArgumentError('invalid request path');
  const fields = fieldsOf(headers);
  const { host, 'content-length': declared } = fields;
  // Some servers end the whole connection for one malformed request.
  if (host !== undefined && !AUTHORITY.test(String(host)))
    throw new errors.InvalidArgumentError('invalid host header');
  if (declared !== undefined && !/^\d{1,15}$/.test(String(declared)))
    throw new errors.InvalidArgumentError('invalid content-length header');
  fields[':method'] = method;
  fields[':path'] = path;
  fields[':authority'] = host ?? authority;
  if (host !== undefined) delete fields.host;
  if (isGrpcType(fields['content-type'])) fields.te = 'trailers';
  else if (Buffer.isBuffer(body)) fields['content-length'] ??= body.length;
  if (
    declared !== undefined &&
    (body === null || Buffer.isBuffer(body)) &&
    Number(declared) !== (body?.length ?? 0)
  )
    throw new errors.RequestContentLengthMismatchError();
  return fields;
}
