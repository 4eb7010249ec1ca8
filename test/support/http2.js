import { once } from 'node:events';
import { createSecureServer, createServer } from 'node:http2';

/** A node:http2 server on loopback that ends with the test. With `key` among its options it has TLS. */
export async function startHttp2(t, onStream, options = {}) {
  const server = options.key ? createSecureServer(options) : createServer(options);
  const sessions = [];
  server.on('session', (session) => sessions.push(session.on('error', () => {})));
  server.on('stream', (stream, ...rest) =>
    onStream(
      stream.on('error', () => {}),
      ...rest,
    ),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => {
    const closed = new Promise((resolve) => server.close(resolve));
    for (const session of sessions) session.destroy();
    return closed;
  };
  t.teardown(close);
  const { port } = server.address();
  const url = `${options.key ? 'https' : 'http'}://127.0.0.1:${port}`;
  return { server, sessions, close, host: '127.0.0.1', port, address: url, url };
}

/** A gRPC message with its prefix. */
export function framed(message) {
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(Buffer.byteLength(message), 1);
  return Buffer.concat([prefix, Buffer.from(message)]);
}

/** Answers a gRPC call. With no messages, the answer is trailers only. */
export function answerGrpc(stream, messages, status = 0, more = {}) {
  const head = { ':status': 200, 'content-type': 'application/grpc' };
  const trailers = { 'grpc-status': status, ...more };
  if (messages.length === 0) return stream.respond({ ...head, ...trailers }, { endStream: true });
  stream.respond(head, { waitForTrailers: true });
  stream.once('wantTrailers', () => stream.sendTrailers(trailers));
  stream.end(Buffer.concat(messages.map(framed)));
}
