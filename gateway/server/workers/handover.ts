import type { ChildProcess } from 'node:child_process';
import { isRecord } from '../../../core/text.js';

/**
 * Node's cluster keeps each connection open until the worker says that it has it, and for ever if the
 * worker dies first. This closes that connection, so that its caller can try again at once.
 */
export function closeHandoverOnExit(child: ChildProcess): void {
  const { send } = child;
  if (send === undefined) return;
  let lastConnection: unknown;
  let disconnected = false;
  child.send = (message: unknown, ...rest: unknown[]): boolean => {
    // A worker is handed one at a time, so only the last can be unconfirmed.
    if (isRecord(message) && message.act === 'newconn') lastConnection = rest[0];
    return Reflect.apply(send, child, [message, ...rest]);
  };
  child.once('disconnect', () => {
    disconnected = true;
  });
  child.once('exit', () => {
    if (isRecord(lastConnection) && typeof lastConnection.close === 'function') lastConnection.close();
    // Node holds this event back for the same confirmation, and the cluster needs it to forget the worker.
    if (!disconnected) child.emit('disconnect');
  });
}
