import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { startGateway } from 'waypost/gateway';
import { settingsLoader } from '#core/settings/load.js';
import { launchGateway } from '#gateway/server/gateway.js';
import { until } from '#harness/until.js';
import { memoryLogger } from './log.js';
import { gatewayUrls, HTTP2, openHttp2 } from './over-http2.js';
import { startServer } from './servers.js';

/**
 * A gateway on free ports that asks no registry and ends with the test. `upstreams` maps service names to
 * one test server or several, which become fixed `servers`.
 */
export async function gatewayFor(t, upstreams, options = {}) {
  const logger = memoryLogger();
  const services = { ...options.services };
  if (HTTP2.services) services.default = { httpVersion: 2, ...services.default };
  for (const [name, servers] of Object.entries(upstreams)) {
    services[name] = { ...services[name], servers: [servers].flat().map(({ address }) => address) };
  }
  const defaults = { port: 0, registry: { discover: false }, shutdown: { timeout: '1s' }, logger };
  return forTest(t, await startGateway({ ...defaults, ...options, services }), logger);
}

/** The same, from a settings file. */
export async function gatewayFrom(t, file, code = {}) {
  const logger = memoryLogger();
  const flags = { gateway: { host: '127.0.0.1', port: 0 }, registry: { discover: false } };
  const load = settingsLoader({ file, flags, env: {}, role: 'gateway' });
  return forTest(t, await launchGateway(load, { logger, ...code }), logger);
}

function forTest(t, gateway, logger) {
  gatewayUrls.add(gateway.url);
  t.teardown(() => {
    gatewayUrls.delete(gateway.url);
    return gateway.close();
  });
  return { ...gateway, logger, send: (path, init) => send(gateway.url, path, init) };
}

/** An upstream that answers nothing by itself. `next()` gives each request's response object in turn. */
export async function startHeld(t) {
  const held = [];
  const server = await startServer(t, (_request, response) => held.push(response));
  return { ...server, next: () => until(() => held.shift()) };
}

/** Opens a request whose path and headers go out as they are, which `fetch` would not allow. */
export function open(url, path, { method = 'GET', headers = {}, agent = false } = {}) {
  if (HTTP2.callers && gatewayUrls.has(url)) return openHttp2(url, path, method, headers);
  const { hostname, port } = new URL(url);
  return httpRequest({ host: hostname.replace(/^\[|\]$/g, ''), port, path, method, headers, agent });
}

/** Sends a whole request and reads the whole answer. */
export async function send(url, path, { body, ...init } = {}) {
  const [response] = await once(open(url, path, init).end(body), 'response');
  return read(response);
}

export async function read(response) {
  const bytes = await buffer(response);
  const { statusCode: status, statusMessage, headers, rawHeaders, trailers } = response;
  const text = bytes.toString();
  const isJson = text.startsWith('{') || text.startsWith('[');
  return {
    status,
    statusMessage,
    headers,
    rawHeaders,
    trailers,
    bytes,
    text,
    json: isJson ? JSON.parse(text) : undefined,
  };
}

/** Writes bytes to a port, and gives all that comes back before the other side closes, as Latin-1. */
export async function sendRaw(port, text) {
  const socket = connect(port, '127.0.0.1');
  socket.write(text, 'latin1');
  return (await buffer(socket)).toString('latin1');
}

/** A connection that keeps what it receives in `text`. `ended` gives "end", or the code of its error. */
export function dial(t, port, connectTo = connect) {
  const socket = connectTo({ port, host: '127.0.0.1', rejectUnauthorized: false });
  t.teardown(() => socket.destroy());
  socket.text = '';
  socket.setEncoding('latin1').on('data', (text) => {
    socket.text += text;
  });
  socket.ended = new Promise((resolve) =>
    socket.on('end', () => resolve('end')).on('error', ({ code }) => resolve(code)),
  );
  return socket;
}

export const statusesIn = (text) =>
  Array.from(text.matchAll(/HTTP\/1\.1 (\d+) /g), ([, code]) => Number(code));

/** The value of a metric that has no labels. */
export async function metricOf({ adminUrl }, name) {
  const { text } = await send(adminUrl, '/metrics');
  return Number(new RegExp(`^${name} (.*)$`, 'm').exec(text)?.[1]);
}
