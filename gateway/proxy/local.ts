import { addAbortSignal, Readable } from 'node:stream';
import type { FastifyInstance, InjectOptions } from 'fastify';
import type { CallControl, CallHandler, CallRequest } from '../../client/transport/request.js';
import { toError } from '../../core/errors.js';
import type { Instance } from '../../core/instance.js';
import { HttpError } from '../http/errors.js';
import { HeaderList } from '../http/headers.js';
import { escapeBytes } from '../http/spelling.js';
import type { Caller } from './runtime.js';

/** What the gateway knows of services, for its own handlers. */
export interface KnownServices {
  /** The instances that may be called now. */
  instances(service: string): readonly Instance[];
}

export type LocalRoutes = (app: FastifyInstance, services: KnownServices) => unknown;

const METHODS = ['DELETE', 'GET', 'HEAD', 'OPTIONS', 'PATCH', 'POST', 'PUT'] as const;

/** Calls the gateway's own handlers as it calls a service, so that the same filters see their answers. */
export function localCaller(app: FastifyInstance): (clientAddress: string) => Caller {
  return (clientAddress) => ({
    call(request, handler): CallControl {
      const stop = new AbortController();
      // Also when the caller's body breaks off or passes a limit, which is not the handler's to answer.
      if (request.body instanceof Readable) request.body.once('error', (error) => stop.abort(error));
      stop.signal.addEventListener('abort', () => handler.onError(toError(stop.signal.reason)));
      relayLocal(app, request, clientAddress, handler, stop).catch((error: unknown) => stop.abort(error));
      return { abort: (reason) => stop.abort(reason) };
    },
  });
}

async function relayLocal(
  app: FastifyInstance,
  request: CallRequest,
  remoteAddress: string,
  handler: CallHandler,
  stop: AbortController,
): Promise<void> {
  const { signal } = stop;
  const method = METHODS.find((known) => known === request.method);
  // `inject` parses this as a URL, which would take a backslash for a slash and encode each byte anew.
  const url = escapeBytes(request.path, /[\\#\x80-\xff]/g);
  if (method === undefined || app.findRoute({ method, url }) === null) {
    throw new HttpError(404, 'No local handler matches this path.');
  }
  const list = new HeaderList(request.headers);
  const headers = Object.fromEntries([...list].map(([name]) => [name, list.get(name)]));
  const payload = request.body ?? undefined;
  if (payload !== undefined && !list.has('content-length')) headers['transfer-encoding'] = 'chunked';
  const options: InjectOptions = {
    method,
    url,
    remoteAddress,
    headers,
    payload,
    payloadAsStream: true,
    signal,
  };
  const reply = await app.inject(options);
  const body = addAbortSignal(signal, reply.stream()).on('error', (error) => stop.abort(error));
  if (signal.aborted) return;
  const raw = Object.entries(reply.headers).flatMap(([name, values]) =>
    [values ?? []].flat().flatMap((value) => [Buffer.from(name), Buffer.from(String(value), 'latin1')]),
  );
  body.on('end', () => handler.onEnd([]));
  body.on('data', (chunk: Buffer) => handler.onData(chunk) || body.pause());
  handler.onResponse(reply.statusCode, raw, () => body.resume(), '');
}
