import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';

/** A node:http server on loopback that ends with the test. */
export async function startServer(t, handler, { host = '127.0.0.1', port = 0 } = {}) {
  const server = createServer(handler).listen(port, host);
  await once(server, 'listening');
  const close = () => {
    const closed = new Promise((resolve) => server.close(resolve));
    server.closeAllConnections();
    return closed;
  };
  t.teardown(close);
  const bound = server.address().port;
  const address = host.includes(':') ? `[${host}]:${bound}` : `${host}:${bound}`;
  return { server, close, host, port: bound, address, url: `http://${address}` };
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
