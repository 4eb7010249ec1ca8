// Following a registry serves other work, so by itself it must not keep a finished script running.
import { buildConnector } from 'undici';
import { type Clock, systemClock } from '../clock.js';

/** Node fires a timer at once if its delay does not fit in 31 bits. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const backgroundClock: Clock = {
  ...systemClock,
  after(delayMs, task) {
    const timer = setTimeout(task, Math.min(Math.max(delayMs, 0), LONGEST_TIMER_MS)).unref();
    return () => clearTimeout(timer);
  },
};

export function backgroundConnector(options: buildConnector.BuildOptions): buildConnector.connector {
  const connect = buildConnector(options);
  return (target, callback) =>
    connect(target, (...result) => {
      const socket = result[1]?.unref();
      // undici takes hold of the socket again for each request.
      if (socket) socket.ref = () => socket;
      callback(...result);
    });
}

/** Keeps the process running until the returned function is called. */
export function holdProcess(): () => void {
  const timer = setInterval(() => undefined, LONGEST_TIMER_MS);
  return () => clearInterval(timer);
}
