import { HeaderList } from '../http/headers.js';
import type { Exchange } from './exchange.js';
import { Http2Message } from './http2/message.js';
import { relayedHead } from './response-headers.js';
import { currentAnswer } from './sockets.js';

/** What browsers act on. No `post` filter sees an interim answer, so nothing else may leave in one. */
const HINT_HEADERS = /^(link|content-security-policy|referrer-policy)$/i;

/** Passes on a target's `103 Early Hints`, to a caller that can take an interim answer. */
export function relayEarlyHints({ raw, request, route, runtime, ended }: Exchange, received: Buffer[]): void {
  const { socket } = raw;
  if (ended || request.upgrade || !runtime.gateway.earlyHints || raw.httpVersion < '1.1') return;
  // Hints are not worth holding in memory for a caller that is not reading.
  if (!socket.writable || socket.writableNeedDrain || currentAnswer(socket)?.headersSent) return;
  const { headers } = relayedHead(received, route.withheldHeaders, runtime.gateway.requestIdHeader);
  const hints = [...new HeaderList(headers)].filter(([name]) => HINT_HEADERS.test(name));
  if (hints.length === 0) return;
  if (raw instanceof Http2Message) {
    raw.inform(103, hints.flat());
    return;
  }
  const lines = hints.map(([name, value]) => `${name}: ${value}\r\n`);
  // Node's `writeEarlyHints` throws on many a valid Link, such as a list.
  socket.write(`HTTP/1.1 103 Early Hints\r\n${lines.join('')}\r\n`, 'latin1');
}
