import { gunzipSync } from 'node:zlib';
import type { FastifyRequest } from 'fastify';
import { codeOf } from '../../../core/errors.js';
import { EurekaFormatError, invalid } from '../../../core/eureka/fields.js';
import { isStatus, STATUSES, type Status } from '../../../core/instance.js';
import { Refusal } from '../../table/errors.js';
import type { InstanceRef } from './operations.js';

export interface EurekaRoute {
  Params: { service: string; id: string; address: string };
  Querystring: Record<string, string | string[] | undefined>;
  Body: Buffer | undefined;
}
export type EurekaRequest = FastifyRequest<EurekaRoute>;

/** A body that is not JSON or XML at all. Eureka answers that with a document, and bad fields with plain text. */
export class UnparsableBodyError extends EurekaFormatError {
  static override readonly name: string = 'UnparsableBodyError';

  constructor(options: ErrorOptions) {
    super('cannot parse request body', options);
  }
}

export function targetOf({ params }: EurekaRequest): InstanceRef {
  return { service: params.service.toLowerCase(), id: params.id };
}

/** The first value, if the name is repeated. */
export function parameter({ query }: EurekaRequest, name: string): string | undefined {
  const value = query[name];
  return Array.isArray(value) ? value[0] : value;
}

export function statusParameter(request: EurekaRequest, unset?: Status): Status {
  const value = parameter(request, 'value') ?? unset;
  if (!isStatus(value)) throw invalid('value', `one of ${STATUSES.join(', ')}`);
  return value;
}

/** Parses a JSON or XML body into the shape of Eureka's JSON. */
export async function documentOf(request: EurekaRequest): Promise<unknown> {
  const type = request.headers['content-type']?.toLowerCase() ?? '';
  const format = /^\w+\/(?:[\w.-]+\+)?(json|xml)\s*(?:;|$)/.exec(type)?.[1];
  if (format === undefined)
    throw new Refusal(415, 'Content-Type must be application/json or application/xml.');
  // Few clients write XML, so most registries never load its parser.
  const parse = format === 'json' ? JSON.parse : (await import('../../../core/eureka/xml-read.js')).parseXml;
  try {
    return parse(decode(unzipped(request), type));
  } catch (error) {
    if (codeOf(error) === 'ERR_BUFFER_TOO_LARGE') {
      throw new Refusal(413, `The body unzips to more than ${request.routeOptions.bodyLimit} bytes.`);
    }
    throw error instanceof EurekaFormatError ? error : new UnparsableBodyError({ cause: error });
  }
}

function unzipped({ body = Buffer.alloc(0), headers, routeOptions }: EurekaRequest): Buffer {
  const zipped = headers['content-encoding']?.toLowerCase() === 'gzip';
  return zipped ? gunzipSync(body, { maxOutputLength: routeOptions.bodyLimit }) : body;
}

/** Eureka reads UTF-8 and ISO-8859-1, named in the media type or in the XML declaration. */
function decode(bytes: Buffer, mediaType: string): string {
  const charset =
    /charset="?([\w-]+)/.exec(mediaType) ??
    /^<\?xml[^>]*encoding=["']([\w-]+)/.exec(bytes.toString('latin1', 0, 80));
  if (charset?.[1]?.toLowerCase() === 'iso-8859-1') return bytes.toString('latin1');
  return bytes.toString().replace(/^\ufeff/, '');
}
