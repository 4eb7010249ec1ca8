import { setFlagsFromString } from 'node:v8';
import { isRecord } from './text.js';

/** A reader that is alive takes all that the log holds in far less. */
const LAST_LINES_MS = 1000;

/** For a process that is Waypost's own. A program that embeds a server makes these choices itself. */
export function prepareProcess(): void {
  outliveOutput();
  // After a spell of slow requests, V8 would take each later request for long-lived too, and collect it the slow way.
  setFlagsFromString('--no-allocation-site-pretenuring');
}

/** Keeps standard output and error from ending or blocking the process. */
function outliveOutput(): void {
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', () => undefined);
    // Node writes to a terminal in blocking mode, so Ctrl-S or a stalled `docker attach` would stop the server.
    const handle = stream.isTTY && process.platform !== 'win32' && '_handle' in stream && stream._handle;
    if (isRecord(handle) && typeof handle.setBlocking === 'function') handle.setBlocking(false);
  }
}

/** Ends the process soon, should a stalled log or a timer in a user's filter keep it alive. */
export function exitSoon(): void {
  setTimeout(() => process.exit(), LAST_LINES_MS).unref();
}

/** Names a file in which the servers say where their health can be asked. The image sets it. It is no setting. */
export const HEALTH_FILE_VARIABLE = 'WAYPOST_HEALTH_FILE';
