import type { Logger } from '../../core/log.js';
import { exitSoon, prepareProcess } from '../../core/own-process.js';

interface Running {
  close(): Promise<void>;
}

/** Takes a started part into care, and hands it back. */
export type Keep = <Part extends Running>(part: Part) => Part;

/**
 * Starts parts in order, runs until SIGTERM or SIGINT, and closes them in reverse. If one fails to start,
 * those before it are closed. A second signal ends the process without waiting.
 */
export async function serve(logger: Logger, start: (keep: Keep) => Promise<unknown>): Promise<void> {
  const parts: Running[] = [];
  const stopRequested = nextStopSignal();
  prepareProcess();
  try {
    await start((part) => {
      parts.unshift(part);
      return part;
    });
    logger.info(`Stopping on ${await stopRequested}`);
  } finally {
    for (const part of parts) await part.close();
    exitSoon();
  }
}

function nextStopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    let firstAtMs: number | undefined;
    const onSignal = (signal: NodeJS.Signals): void => {
      firstAtMs ??= performance.now();
      // Under `npm run`, one Ctrl-C arrives twice: from the terminal, and passed on by npm.
      if (performance.now() - firstAtMs > 500) process.exit(1);
      resolve(signal);
    };
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  });
}
