import { TimeoutError } from '../../client/transport/errors.js';
import type { CallRequest } from '../../client/transport/request.js';
import { isGrpcType } from '../../core/grpc.js';
import type { SideCall, SideReply, Target } from '../filters/filter.js';
import { HeaderList } from '../http/headers.js';
import { callName, type Route } from '../routing/route.js';
import { grpcStatusOf } from './grpc-status.js';
import type { ProxyRequest } from './request.js';
import { BoundedBuffer } from './request-body.js';
import { removeFraming } from './response-headers.js';
import type { Runtime } from './runtime.js';
import { responseTooLarge } from './upstream-body.js';

/** A call to a target, with every key present so that all calls have one shape. */
export function callTo(
  target: Target,
  route: Route,
  method: string,
  path: string,
  headers: string[],
  body: CallRequest['body'],
): { -readonly [Key in keyof CallRequest]: CallRequest[Key] } {
  const selection = target.kind === 'service' ? target : undefined;
  return {
    service: callName(route, target),
    origin: target.kind === 'url' ? target.origin : undefined,
    method,
    path,
    headers,
    body,
    upgrade: undefined,
    grpc: undefined,
    timeoutMs: undefined,
    spentMs: undefined,
    callerTimeoutMs: undefined,
    hashKey: selection?.hashKey,
    stickyTag: undefined,
    ownRetry: undefined,
    metadata: selection?.metadata,
    preferMetadata: selection?.preferMetadata,
    avoidMetadata: selection?.exceptMetadata,
    retry: undefined,
    ownBreaker: undefined,
    callerConnection: undefined,
    observer: undefined,
  };
}

/** A call that a filter makes beside the request's own, such as a shadow's copy. */
export function sideCall(
  call: SideCall,
  request: ProxyRequest,
  route: Route,
  runtime: Runtime,
): Promise<SideReply> {
  return new Promise((resolve, reject) => {
    const { method = request.method, path = request.upstreamTarget(), timeoutMs } = call;
    const headers = call.headers
      ? HeaderList.from(call.headers)
      : new HeaderList(request.upstreamHeaders(route));
    removeFraming(headers);
    const body = call.body?.length ? Buffer.from(call.body) : null;
    const outgoing = callTo(call.target, route, method.toUpperCase(), path, headers.raw, body);
    outgoing.grpc = request.grpc && isGrpcType(headers.get('content-type'));
    if (call.target.kind === 'url' && call.name) outgoing.service = call.name.toLowerCase();
    const maxBytes = runtime.gateway.limits.filterBodySize;
    const buffer = new BoundedBuffer(maxBytes);
    const cancelTimer =
      timeoutMs === undefined
        ? undefined
        : runtime.clock.after(timeoutMs, () =>
            control.abort(new TimeoutError(outgoing.service, 'timeout', timeoutMs), true),
          );
    let head = { status: 0, headers: new HeaderList() };
    const control = runtime.upstreams.call(outgoing, {
      onResponse(status, raw) {
        head = { status, headers: new HeaderList(raw.map((part) => part.toString('latin1'))) };
        return true;
      },
      onData(chunk) {
        if (!call.discardBody && !buffer.add(chunk)) throw responseTooLarge(maxBytes);
        return true;
      },
      onEnd(trailers) {
        cancelTimer?.();
        const reply = { ...head, body: buffer.bytes() ?? Buffer.alloc(0) };
        if (!outgoing.grpc) resolve(reply);
        else resolve({ ...reply, grpcStatus: grpcStatusOf(head.status, head.headers.raw, trailers) });
      },
      onError(error) {
        cancelTimer?.();
        reject(error);
      },
    });
  });
}
