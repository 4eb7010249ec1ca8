import { readFile, realpath } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import type { Clock } from '../../core/clock.js';
import { messageOf, SettingsError } from '../../core/errors.js';
import type { Logger } from '../../core/log.js';
import { isRecord } from '../../core/text.js';

/** Far longer than a module takes to load or a database to list routes. Reloads queue behind either. */
const PATIENCE_MS = 30_000;

let imports = 0;

/** Waits for users' code, but not for ever. */
export function inTime<Value>(clock: Clock, work: Promise<Value>): Promise<Value> {
  return new Promise((resolve, reject) => {
    const cancel = clock.after(PATIENCE_MS, () => reject(new Error(`no answer within ${PATIENCE_MS} ms`)));
    work.then(resolve, reject).finally(cancel);
  });
}

/**
 * A filter that forgets an `await` would otherwise end the process, and every request in it.
 * Only for a process that Waypost owns: an application that embeds the gateway has its own policy.
 */
export function logStrayRejections(logger: Logger): void {
  process.on('unhandledRejection', (err) =>
    logger.error({ err }, 'A promise was rejected, and nothing awaited it.'),
  );
}

/** The default export of a JavaScript or TypeScript file as it is now, whatever was imported before. */
export async function importDefault(file: string, clock: Clock): Promise<unknown> {
  try {
    const module = await inTime(clock, importAfresh(await realpath(file)));
    if (isRecord(module) && module.default !== undefined) return module.default;
    throw new Error('it has no default export');
  } catch (error) {
    throw new SettingsError(`${file} cannot be loaded: ${messageOf(error).replace(/\s+/g, ' ')}`, {
      cause: error,
    });
  }
}

async function importAfresh(file: string): Promise<unknown> {
  if (/\.[cm]?ts$/.test(file)) return transpiled(file);
  delete createRequire(import.meta.url).cache[file];
  try {
    return await import(`${pathToFileURL(file)}?version=${++imports}`);
  } catch (error) {
    // `export` in a file that Node takes for CommonJS. For a real mistake, the transpiler names the line.
    if (error instanceof SyntaxError) return transpiled(file);
    throw error;
  }
}

async function transpiled(file: string): Promise<unknown> {
  const { createJiti } = await import('jiti');
  const jiti = createJiti(file, { moduleCache: false, fsCache: false, interopDefault: false });
  return jiti.evalModule(await readFile(file, 'utf8'), { filename: file, async: true, forceTranspile: true });
}
