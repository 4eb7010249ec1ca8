import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { divertHttp2 } from '#gateway/proxy/listener/protocols.js';
import { asHttp1Handler, HTTP2 } from './over-http2.js';

/** A node:http server on loopback that ends with the test. */
export async function startServer(t, handler, { host = '127.0.0.1', port = 0 } = {}) {
  const server = createServer(handler).listen(port, host);
  const http2Sockets = HTTP2.services ? addHttp2(server, handler) : [];
  await once(server, 'listening');
  const close = () => {
    const closed = new Promise((resolve) => server.close(resolve));
    server.closeAllConnections();
    for (const socket of http2Sockets) socket.destroy();
    return closed;
  };
  t.teardown(close);
  const bound = server.address().port;
  const address = host.includes(':') ? `[${host}]:${bound}` : `${host}:${bound}`;
  return { server, close, host, port: bound, address, url: `http://${address}` };
}

function addHttp2(server, handler) {
  const sockets = [];
  const http2 = createHttp2Server(asHttp1Handler(handler));
  const onHttp2 = (socket) =>
    sockets.push(socket.on('end', () => socket.destroy())) && http2.emit('connection', socket);
  divertHttp2(server, { headersTimeoutMs: 60_000, onHttp2, onSilence: (socket) => socket.destroy() });
  return sockets;
}

/** Answers with what it received, as JSON, and keeps a copy in `requests`. */
export async function startEcho(t, name = 'echo', options = {}) {
  const requests = [];
  const echo = async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (body === undefined) return;
    const { method, url, headers } = request;
    const seen = { name, method, url, headers, body: body.toString() };
    requests.push(seen);
    response.setHeader('content-type', 'application/json');
    response.end(JSON.stringify(seen));
  };
  return { ...(await startServer(t, echo, options)), requests };
}
