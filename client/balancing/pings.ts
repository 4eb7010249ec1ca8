import { Client } from 'undici';
import { type Cancel, type Clock, every } from '../../core/clock.js';
import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { Dialer } from '../transport/dialer.js';
import { getOnce } from '../transport/http2/get-once.js';
import type { Backend } from './backend.js';

/** A health page longer than this counts as a failed ping. */
const LONGEST_BODY_BYTES = 1 << 20;
const PINGS_AT_ONCE = 32;

export interface PingOwner {
  readonly settings: ServiceSettings;
  readonly dialer: Dialer;
  readonly balancer: { readonly backends: readonly Backend[] };
  onPing(backend: Backend, answered: boolean): void;
}

const getByHttp1: typeof getOnce = async (origin, path, dialer, { maxBytes, signal }) => {
  const client = new Client(origin, { ...dialer.options, maxResponseSize: maxBytes });
  signal.addEventListener('abort', () => void client.destroy());
  try {
    const { statusCode, body } = await client.request({ method: 'GET', path });
    return { status: statusCode, text: await body.text() };
  } finally {
    void client.destroy();
  }
};

/** Pings each of a service's backends, now and at every interval, until cancelled. */
export function startPings(owner: PingOwner, path: string, clock: Clock): Cancel {
  const { interval, timeout, body: expected } = owner.settings.ping;
  const open = new Set<AbortController>();
  let stopped = false;
  let running = false;

  // A connection of its own shows that new ones are accepted, and never queues behind calls.
  async function ping(backend: Backend): Promise<boolean> {
    const stop = new AbortController();
    const cancelTimeout = clock.after(timeout, () => stop.abort());
    const get = owner.settings.httpVersion === 2 ? getOnce : getByHttp1;
    open.add(stop);
    try {
      const { status, text } = await get(backend.origin, path, backend.dialerFrom(owner.dialer), {
        maxBytes: LONGEST_BODY_BYTES,
        signal: stop.signal,
      });
      return status < 300 && (expected === undefined || text === expected);
    } finally {
      cancelTimeout();
      open.delete(stop);
    }
  }

  async function pingEach(backends: Iterable<Backend>): Promise<void> {
    for (const backend of backends) {
      const answered = !stopped && (await ping(backend).catch(() => false));
      if (!stopped) owner.onPing(backend, answered);
    }
  }

  async function round(): Promise<void> {
    if (running) return;
    running = true;
    const shared = owner.balancer.backends.values();
    await Promise.all(Array.from({ length: PINGS_AT_ONCE }, () => pingEach(shared)));
    running = false;
  }

  const cancelRounds = every(clock, interval, () => void round());
  void round();
  return () => {
    stopped = true;
    cancelRounds();
    for (const stop of open) stop.abort();
  };
}
