import { stat } from 'node:fs/promises';
import { type Cancel, type Clock, every } from '../../core/clock.js';
import { codeOf } from '../../core/errors.js';

/** Files are polled: editors and Kubernetes replace files and swap links, which `fs.watch` misses. */
const POLL_INTERVAL_MS = 250;

/** Text that differs once any of the files has been changed, replaced or removed. */
export async function fingerprint(files: readonly string[]): Promise<string> {
  const prints = files.map((file) =>
    stat(file).then(
      ({ ino, size, mtimeMs, ctimeMs }) => `${file} ${ino} ${size} ${mtimeMs} ${ctimeMs}`,
      (error: unknown) => `${file} ${codeOf(error)}`,
    ),
  );
  return (await Promise.all(prints)).join('\n');
}

/**
 * Calls `onChange` when `look` gives something other than `known` twice in a row, so that a file is not
 * read while it is being written.
 */
export function watchForChange(
  clock: Clock,
  known: string,
  look: () => Promise<string>,
  onChange: () => void,
): Cancel {
  let handled = known;
  let previous = known;
  let looking = false;
  let stopped = false;
  const poll = async (): Promise<void> => {
    looking = true;
    const current = await look().catch(() => handled);
    looking = false;
    if (current === previous && current !== handled && !stopped) {
      handled = current;
      onChange();
    }
    previous = current;
  };
  const stopPolling = every(clock, POLL_INTERVAL_MS, () => void (looking || poll()));
  return () => {
    stopped = true;
    stopPolling();
  };
}
