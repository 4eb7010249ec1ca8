import { pause } from '../../../core/clock.js';
import { messageOf } from '../../../core/errors.js';
import type { RegistryContext } from '../../http/context.js';
import type { EurekaPeer } from './peer.js';

/** Long enough for a peer that is started at the same moment to begin listening. */
const RETRY_FOR_MS = 5000;
const RETRY_INTERVAL_MS = 250;
/** The limit for a peer that is answering, but slowly. */
const GIVE_UP_MS = 30_000;

/**
 * Fills a starting node from the first peer that has a list. Without one it starts as it is, and is
 * sent each instance once that instance's next heartbeat has been replicated to it.
 */
export async function copyFromPeers(
  peers: readonly EurekaPeer[],
  { clock, logger }: RegistryContext,
  closing: AbortSignal,
): Promise<void> {
  const finished = new AbortController();
  const signal = AbortSignal.any([closing, finished.signal]);
  const cancelLimit = clock.after(GIVE_UP_MS, () => finished.abort());
  const retryUntilMs = clock.nowMs() + RETRY_FOR_MS;

  const copyFrom = async (peer: EurekaPeer): Promise<void> => {
    while (!signal.aborted) {
      try {
        const records = await peer.list(signal);
        if (records.length === 0) return;
        for (const record of records) peer.adopt(() => record);
        logger.info({ peer: peer.url, instances: records.length }, "Copied a peer's list.");
        return finished.abort();
      } catch (error) {
        if (clock.nowMs() >= retryUntilMs) {
          return logger.warn({ peer: peer.url }, `${messageOf(error)} Starting without this peer's list.`);
        }
        await pause(clock, RETRY_INTERVAL_MS, signal);
      }
    }
  };
  await Promise.all(peers.map(copyFrom));
  cancelLimit();
}
