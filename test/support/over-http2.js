// Lets tests that were written for HTTP/1.1 run again over HTTP/2. `HTTP2=callers,services` names the hops.
import { connect } from 'node:http2';
import { PassThrough, Writable } from 'node:stream';
import { onTrueEnd } from '#client/transport/http2/streams.js';

const HOPS = process.env.HTTP2?.split(',') ?? [];
export const HTTP2 = { callers: HOPS.includes('callers'), services: HOPS.includes('services') };
const OF_THE_CONNECTION =
  /^(connection|keep-alive|proxy-connection|transfer-encoding|upgrade|http2-settings)$/;
/** The URLs of public listeners. An admin listener has HTTP/1.1 only. */
export const gatewayUrls = new Set();

const reset = () => Object.assign(new Error('aborted'), { code: 'ECONNRESET' });

/** As much of a ClientRequest as the tests use, on a connection of its own. */
export function openHttp2(url, path, method, headers) {
  const session = connect(url).on('error', () => {});
  const fields = Object.entries(headers)
    .map(([name, value]) => [name.toLowerCase().replace(/^host$/, ':authority'), value])
    .filter(([name]) => !OF_THE_CONNECTION.test(name));
  const stream = session.request(
    { ':authority': new URL(url).host, ...Object.fromEntries(fields), ':method': method, ':path': path },
    { endStream: false },
  );
  const request = new Writable({
    autoDestroy: false,
    write: (chunk, _encoding, done) => stream.write(chunk, () => done()),
    final: (done) => void stream.end(() => done()),
    destroy: (error, done) => {
      session.destroy();
      done(error);
    },
  });
  request.flushHeaders = () => {};
  let response;
  let whole = false;
  onTrueEnd(stream, () => {
    whole = true;
  });
  stream
    .on('continue', () => request.emit('continue'))
    .on('headers', (head) => request.emit('information', { statusCode: head[':status'], headers: head }))
    .on('response', ({ ':status': statusCode, ...head }, _flags, raw) => {
      const parts = {
        statusCode,
        headers: Object.fromEntries(Object.entries(head)),
        rawHeaders: raw.slice(2),
        trailers: {},
      };
      response = Object.assign(
        new PassThrough().on('error', () => {}),
        parts,
      );
      stream.on('trailers', (trailers) => Object.assign(response.trailers, trailers));
      stream.on('end', () => whole && response.end()).pipe(response, { end: false });
      request.emit('response', response);
    })
    .on('error', () => {})
    .on('close', () => {
      session.close();
      if (response === undefined && !request.destroyed) request.emit('error', reset());
      else if (!whole) response?.destroy(reset());
    });
  return request;
}

/** `writeHead` takes an object, or names and values in turn. */
function fieldsOf(headers) {
  if (!Array.isArray(headers)) return Object.entries(headers);
  const values = new Map();
  for (let at = 0; at < headers.length; at += 2)
    values.set(headers[at], [...(values.get(headers[at]) ?? []), headers[at + 1]]);
  return [...values];
}

/** Gives the objects of node:http2's compatibility API what the tests expect of node:http's. */
export function asHttp1Handler(handler) {
  return (request, response) => {
    const { ':authority': host, ...rest } = request.headers;
    const named = Object.entries(rest).filter(([name]) => !name.startsWith(':'));
    const { method, url } = request;
    Object.defineProperties(request, {
      headers: { value: { host, ...Object.fromEntries(named) } },
      method: { value: method },
      url: { value: url },
    });
    Object.defineProperty(response, 'closed', { get: () => response.stream.destroyed });
    const { writeHead, setHeader } = response;
    response.setHeader = (...field) => setHeader.apply(response, field) ?? response;
    response.writeHead = (status, ...more) => {
      const kept = fieldsOf(more.find((each) => typeof each === 'object') ?? {});
      return writeHead.call(
        response,
        status,
        Object.fromEntries(kept.filter(([name]) => !OF_THE_CONNECTION.test(name))),
      );
    };
    handler(request, response);
  };
}
