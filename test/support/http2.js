import { once } from 'node:events';
import { connect, createSecureServer, createServer } from 'node:http2';
import { onTrueEnd } from '#client/transport/http2/streams.js';
import { until } from '#harness/until.js';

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

/** A connection that ends with the test. */
export function connectHttp2(t, url, options) {
  const session = connect(url, options).on('error', () => {});
  t.teardown(() => session.destroy());
  return session;
}

/**
 * Opens a stream. Its `answer` resolves when it closes, to `{ status, headers, trailers, hints, bytes, text, whole,
 * rstCode, headersOnly }`.
 */
export function openStream(session, headers) {
  const stream = session.request(headers, { endStream: false }).on('error', () => {});
  const seen = { hints: [], whole: false };
  const chunks = [];
  onTrueEnd(stream, () => Object.assign(seen, { whole: true }));
  stream
    .on('headers', (hint) => seen.hints.push(hint))
    .on('response', (head, flags) =>
      Object.assign(seen, { status: head[':status'], headers: head, headersOnly: (flags & 1) === 1 }),
    )
    .on('trailers', (trailers) => Object.assign(seen, { trailers }))
    .on('data', (chunk) => chunks.push(chunk));
  stream.answer = new Promise((resolve) => stream.on('close', resolve)).then(() => {
    const bytes = Buffer.concat(chunks);
    const { 'grpc-status': code, 'grpc-message': message = '' } = seen.trailers ?? seen.headers ?? {};
    const grpc = { code: Number(code), message: decodeURIComponent(message) };
    return { ...seen, ...grpc, bytes, text: String(bytes), rstCode: stream.rstCode };
  });
  return stream;
}

export const askHttp2 = (session, path, headers = {}, body = undefined) =>
  openStream(session, { ':path': path, ...headers }).end(body).answer;

/** Opens a gRPC call, whose answer has `code` and `message` too. */
export const openGrpc = (session, authority, path, headers = {}) =>
  openStream(session, {
    ':method': 'POST',
    ':authority': authority,
    ':path': path,
    'content-type': 'application/grpc',
    te: 'trailers',
    ...headers,
  });

/** A server that leaves each stream to the test. `next()` gives them in turn, each with its `headers`. */
export async function startHeldHttp2(t, options) {
  const held = [];
  const onStream = (stream, headers, _flags, raw) => held.push(Object.assign(stream, { headers, raw }));
  return { ...(await startHttp2(t, onStream, options)), held, next: () => until(() => held.shift()) };
}
