import type { ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { HeaderList } from '../http/headers.js';

/** A tunnel may be silent for ever, so TCP probes find a caller that has vanished. */
const PROBE_AFTER_MS = 60_000;

/** Tells the caller that the target has switched to WebSocket, then joins the two connections. */
export function openTunnel(output: ServerResponse, headers: HeaderList, upstream: Duplex): void {
  const caller = output.socket;
  if (caller === null || caller.destroyed || upstream.destroyed) {
    caller?.destroy();
    upstream.destroy();
    return;
  }
  const lines = [...headers].map(([name, value]) => `${name}: ${value}\r\n`).join('');
  const head = `HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: websocket\r\n${lines}\r\n`;
  caller.setKeepAlive(true, PROBE_AFTER_MS).write(head, 'latin1');
  join(caller, upstream);
  join(upstream, caller);
}

/** WebSocket has no half-open state, so the end of either side ends both, once what was sent is out. */
function join(from: Duplex, to: Duplex): void {
  const close = (): void => void to.end(() => to.destroy());
  from.pipe(to, { end: false });
  from.once('end', close).once('close', () => (from.readableEnded ? close() : to.destroy()));
}
