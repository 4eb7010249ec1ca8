import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { WebSocket } from 'ws';
import { open } from '../../support/gateway.js';
import { ANSWER_HEADER } from './stage.js';

/** The same for every gateway, so that their own ports show nowhere. */
const HOST = 'edge.test:8765';
/** These describe one connection or one moment, not the message. Bodies are compared whole. */
const INCIDENTAL = ['connection', 'keep-alive', 'transfer-encoding', 'content-length', 'date', ANSWER_HEADER];

const headerFacts = (prefix, headers) =>
  Object.entries(headers)
    .filter(([name]) => !INCIDENTAL.includes(name))
    .map(([name, value]) => [`${prefix}header ${name}`, [value].flat().join('\n')]);

/**
 * Sends `{ line: 'GET /path', headers, body, answer }`, and gives what the caller and the upstreams saw as flat
 * facts: `status`, `body`, `header NAME`, `calls`, and of the last call `upstream url`, `upstream header NAME` and so on.
 * With a `message`, it opens a WebSocket and sends that.
 */
export async function observe(stage, url, { line, headers, body, answer, message }) {
  const [method, path] = line.split(' ');
  if (message !== undefined) return observeWebSocket(stage, url + path, message);
  const sent = { host: HOST, ...headers, ...(answer && { [ANSWER_HEADER]: JSON.stringify(answer) }) };
  stage.received.length = 0;
  const [response] = await once(open(url, path, { method, headers: sent }).end(body), 'response');
  const text = (await buffer(response)).toString('latin1');
  const { headers: upstreamHeaders = {}, ...upstream } = stage.received.at(-1) ?? {};
  const facts = [
    ['status', response.statusCode],
    ['body', text],
    ...headerFacts('', response.headers),
    ['calls', stage.received.length],
    ...Object.entries(upstream).map(([part, value]) => [`upstream ${part}`, value]),
    ...headerFacts('upstream ', upstreamHeaders),
  ];
  return Object.fromEntries(
    facts.map(([fact, value]) => [fact, typeof value === 'string' ? stage.withNames(value) : value]),
  );
}

async function observeWebSocket(stage, url, message) {
  stage.received.length = 0;
  const socket = new WebSocket(url);
  await once(socket, 'open');
  socket.send(message);
  const [reply] = await once(socket, 'message');
  socket.terminate();
  const [{ name, url: target }] = stage.received;
  return { status: 101, body: String(reply), 'upstream name': name, 'upstream url': target };
}
