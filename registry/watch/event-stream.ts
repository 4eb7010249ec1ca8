import type { ServerResponse } from 'node:http';
import type { FastifyReply } from 'fastify';

/** Takes the response over from Fastify, for server-sent events. */
export function openEventStream(reply: FastifyReply): ServerResponse {
  return reply.hijack().raw.writeHead(200, {
    'content-type': 'text/event-stream; charset=utf-8',
    'cache-control': 'no-store, no-transform',
    // Otherwise nginx holds events back until its buffer fills.
    'x-accel-buffering': 'no',
    connection: 'close',
  });
}
