import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Cancel, Clock } from '../../core/clock.js';
import { parseJson } from '../../core/connection/errors.js';
import { codeOf, messageOf } from '../../core/errors.js';
import type { Instance } from '../../core/instance.js';
import type { Logger } from '../../core/log.js';
import { isInstanceDocument, toInstanceDocument } from '../../core/protocol.js';
import { isRecord } from '../../core/text.js';

const FORMAT = 'waypost-discovery-cache';
const VERSION = 1;
/** A burst of changes costs one write. */
const WRITE_DELAY_MS = 1_000;
/** Serialising blocks the event loop, so a long list is written less often: 10,000 instances every 11 s. */
const WRITE_DELAY_PER_INSTANCE_MS = 1;
const RETRY_DELAY_MS = 30_000;

export interface SavedList {
  readonly instances: readonly Instance[];
  /** The time since the list was last known to be current. */
  readonly ageMs: number;
}

/** The last list, on disk. Trouble with the file is logged and never stops discovery. */
export class CacheFile {
  readonly #path: string;
  readonly #contents: () => SavedList;
  readonly #clock: Clock;
  readonly #logger: Logger;
  #writable = true;
  #failing = false;
  #delayMs = WRITE_DELAY_MS;
  #cancelWrite: Cancel | undefined;
  #writing: Promise<void> = Promise.resolve();

  constructor(path: string, contents: () => SavedList, clock: Clock, logger: Logger) {
    this.#path = path;
    this.#contents = contents;
    this.#clock = clock;
    this.#logger = logger;
  }

  /** A file that cannot be understood may be someone else's or a later release's, so it is left alone. */
  read(): SavedList | undefined {
    try {
      const text = readFileSync(this.#path, 'utf8');
      return text.trim() === '' ? undefined : decode(text, this.#clock.wallMs());
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined;
      this.#writable = false;
      this.#logger.warn(
        `The cache file ${this.#path} is neither used nor overwritten: ${messageOf(error)}. ` +
          'Delete it or name another file, then restart.',
      );
      return undefined;
    }
  }

  changed(delayMs = this.#delayMs): void {
    if (this.#writable) this.#cancelWrite ??= this.#clock.after(delayMs, () => this.#flush());
  }

  /** Writes what is still unwritten. */
  close(): Promise<void> {
    this.#writable = false;
    if (this.#cancelWrite !== undefined) this.#flush();
    return this.#writing;
  }

  #flush(): void {
    this.#cancelWrite?.();
    this.#writing = this.#writing.then(() => this.#write());
  }

  async #write(): Promise<void> {
    // Cleared only now, so that writes do not queue up behind a disk that hangs.
    this.#cancelWrite = undefined;
    const list = this.#contents();
    this.#delayMs = WRITE_DELAY_MS + list.instances.length * WRITE_DELAY_PER_INSTANCE_MS;
    try {
      await replaceFile(this.#path, encode(list, this.#clock.wallMs()));
      this.#failing = false;
    } catch (error) {
      if (!this.#failing)
        this.#logger.warn(`The cache file ${this.#path} cannot be written: ${messageOf(error)}`);
      this.#failing = true;
      this.changed(RETRY_DELAY_MS);
    }
  }
}

function encode({ instances, ageMs }: SavedList, wallMs: number): string {
  const currentAt = Math.round(wallMs - ageMs);
  const document = {
    format: FORMAT,
    version: VERSION,
    currentAt,
    instances: instances.map(toInstanceDocument),
  };
  return `${JSON.stringify(document)}\n`;
}

function decode(text: string, wallMs: number): SavedList {
  const document = parseJson(text.replace(/^\uFEFF/, ''));
  if (!isRecord(document) || document.format !== FORMAT)
    throw new Error('it is damaged, or not a Waypost cache');
  const { version, currentAt, instances } = document;
  if (version !== VERSION)
    throw new Error(`its format is version ${version}, and this release reads ${VERSION}`);
  if (typeof currentAt !== 'number' || !Array.isArray(instances) || !instances.every(isInstanceDocument)) {
    throw new Error('it is damaged');
  }
  return { instances: instances.map(toInstanceDocument), ageMs: Math.max(0, wallMs - currentAt) };
}

/** Readers see the old file or the new one, also after a crash and when several processes share it. */
async function replaceFile(path: string, text: string): Promise<void> {
  const draft = `${path}.${randomUUID()}.tmp`;
  await mkdir(dirname(path), { recursive: true });
  try {
    await writeFile(draft, text, { mode: 0o600, flush: true });
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
}
