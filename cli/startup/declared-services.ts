import { isDeepStrictEqual } from 'node:util';
import { type Cancel, systemClock } from '../../core/clock.js';
import { messageOf } from '../../core/errors.js';
import type { Logger } from '../../core/log.js';
import type { LoadedSettings, SettingsLoader } from '../../core/settings/load.js';
import { fingerprint, watchForChange } from '../../gateway/reload/file-watch.js';
import { ChangeQueue } from '../../gateway/reload/queue.js';
import { Retry } from '../../gateway/reload/retry.js';
import type { RunningRegistry } from '../../registry/index.js';

/** Takes up `registry.services` when the settings' files change, and on SIGHUP. `print` is of the files as loaded. */
export function followDeclaredServices(
  registry: RunningRegistry,
  { settings, files, print, reload }: LoadedSettings & { print: string; reload: SettingsLoader },
  logger: Logger,
): Cancel {
  let declared = settings.registry.services;
  let watched = files;
  let isStopped = false;
  const takeUp = new ChangeQueue().joining(async () => {
    try {
      const loaded = await reload();
      if (isStopped) return;
      const { services } = loaded.settings.registry;
      watched = loaded.files;
      registry.declare(services);
      if (!isDeepStrictEqual(services, declared)) logger.info('Took up the changes to registry.services.');
      declared = services;
      retry.succeeded();
    } catch (error) {
      retry.failed(`The declared instances stay as they were. ${messageOf(error)}`);
    }
  });
  const onChange = (): void => void takeUp();
  const retry = new Retry({ clock: systemClock, logger }, onChange);
  const stopWatching = watchForChange(systemClock, print, () => fingerprint(watched), onChange);
  process.on('SIGHUP', onChange);
  return () => {
    isStopped = true;
    retry.close();
    stopWatching();
    process.off('SIGHUP', onChange);
  };
}
