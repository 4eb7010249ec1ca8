import { readFile, realpath } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import type { Clock } from '../../core/clock.js';
import { messageOf, SettingsError } from '../../core/errors.js';
import type { Logger } from '../../core/log.js';
import { isRecord } from '../../core/text.js';
import { fingerprint } from './file-watch.js';

/** Far longer than a module takes to load or a database to list routes. Reloads queue behind either. */
const PATIENCE_MS = 30_000;

const require = createRequire(import.meta.url);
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

/** One version of a JavaScript or TypeScript file. */
export interface ModuleSource {
  readonly file: string;
  readonly text: string;
  /** Differs for each version. */
  readonly print: string;
}

export async function readModule(file: string): Promise<ModuleSource> {
  try {
    return { file, print: await fingerprint([file]), text: await readFile(file, 'utf8') };
  } catch (error) {
    throw cannotLoad(file, error);
  }
}

/** The default export of that version, whatever was imported before and whatever the file holds now. */
export async function importDefault(source: ModuleSource, clock: Clock): Promise<unknown> {
  try {
    const module = await inTime(clock, importAfresh(source));
    if (isRecord(module) && module.default !== undefined) return module.default;
    throw new Error('it has no default export');
  } catch (error) {
    throw cannotLoad(source.file, error);
  }
}

function cannotLoad(file: string, cause: unknown): SettingsError {
  return new SettingsError(`${file} cannot be loaded: ${messageOf(cause).replace(/\s+/g, ' ')}`, { cause });
}

async function importAfresh(source: ModuleSource): Promise<unknown> {
  const file = await realpath(source.file).catch(() => source.file);
  const isOnDisk = async (): Promise<boolean> => (await fingerprint([source.file])) === source.print;
  if (!/\.[cm]?ts$/.test(file) && (await isOnDisk())) {
    delete require.cache[file];
    try {
      const module: unknown = await import(`${pathToFileURL(file)}?version=${++imports}`);
      if (await isOnDisk()) return module;
    } catch (error) {
      // `export` in a file that Node takes for CommonJS. For a real mistake, the transpiler names the line.
      if (!(error instanceof SyntaxError)) throw error;
    }
  }
  return transpiled(file, source.text);
}

async function transpiled(file: string, text: string): Promise<unknown> {
  // Required, because Node would remember an import that failed for want of descriptors.
  const { createJiti }: typeof import('jiti') = require('jiti');
  const jiti = createJiti(file, { moduleCache: false, fsCache: false, interopDefault: false });
  const module = await jiti.evalModule(text, { filename: file, async: true, forceTranspile: true });
  const isCommonJs = !(isRecord(module) && (module.__esModule === true || 'default' in module));
  return isCommonJs && /\bmodule\.exports\b/.test(text) ? { default: module } : module;
}
