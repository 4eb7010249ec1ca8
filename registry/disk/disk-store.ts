import { type FileHandle, mkdir, open, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Cancel, Clock } from '../../core/clock.js';
import { codeOf, messageOf, WaypostError } from '../../core/errors.js';
import type { Logger } from '../../core/log.js';
import type { StoreState } from '../../core/protocol.js';
import type { RegistryContext } from '../http/context.js';
import { isOpinion } from '../table/change-log.js';
import { keyOf, splitKey } from '../table/lease.js';
import { fromRecord } from '../table/record.js';
import type { Registry } from '../table/registry.js';
import type { Store } from '../table/store.js';
import { putLine, readJournal, removeLine, wholeJournal } from './journal.js';
import { lockFolder, type Unlock } from './lock.js';

const FILE_NAME = 'registry.journal';
const RETRY_MS = 1_000;
/** The file is rewritten once its changes outnumber the instances, and this, so it stays near twice the list. */
const FEWEST_CHANGES_FOR_REWRITE = 1_000;

async function syncFolder(folder: string): Promise<void> {
  // Windows cannot open a folder.
  if (process.platform === 'win32') return;
  const handle = await open(folder, 'r');
  await handle.sync().finally(() => handle.close());
}

/** Keeps the table in a folder. Changes that come during one write share the next, and its fsync. */
export class DiskStore implements Store {
  readonly #path: string;
  readonly #registry: Registry;
  readonly #clock: Clock;
  readonly #logger: Logger;
  readonly #unlock: Unlock;
  readonly #subscriptions: Cancel[];
  readonly #unsaved = new Set<string>();
  /** Undefined while the file's end cannot be trusted: only a rewrite may follow a failed write. */
  #file: FileHandle | undefined;
  #changesInFile = 0;
  /** The last write that was asked for, and whether it has yet to start. */
  #saved: Promise<void> = Promise.resolve();
  #saveQueued = false;
  #problem: string | null = null;
  #cancelRetry: Cancel | undefined;

  /** Locks the folder and restores its instances into the registry. */
  static async open(folder: string, context: RegistryContext): Promise<DiskStore> {
    const { registry, clock, logger } = context;
    const path = join(folder, FILE_NAME);
    let unlock: Unlock | undefined;
    try {
      await mkdir(folder, { recursive: true, mode: 0o700 });
      unlock = await lockFolder(folder);
      const { records, kept } = await readJournal(path);
      for (const record of records.values()) registry.restore(fromRecord(record));
      for (const [key, { until, ...override }] of kept) {
        registry.kept.set(key, { ...override, leftMs: until - clock.wallMs() });
      }
    } catch (error) {
      await unlock?.();
      if (error instanceof WaypostError) throw error;
      const message = `The registry cannot use ${folder} as its data folder: ${messageOf(error)}`;
      throw new WaypostError('WAYPOST_DATA_DIR', message, { cause: error });
    }
    if (registry.size > 0) logger.info({ instances: registry.size }, `Restored from ${path}.`);
    const store = new DiskStore(path, unlock, context);
    await store.#queueSave();
    return store;
  }

  private constructor(path: string, unlock: Unlock, { registry, clock, logger }: RegistryContext) {
    this.#path = path;
    this.#unlock = unlock;
    this.#registry = registry;
    this.#clock = clock;
    this.#logger = logger;
    const changed = (key: string): void => {
      this.#unsaved.add(key);
      if (this.#problem === null) void this.#queueSave();
    };
    this.#subscriptions = [
      registry.log.subscribe((change) => isOpinion(change) || changed(keyOf(change.lease.instance))),
      registry.kept.onLift(changed),
    ];
  }

  state(): StoreState {
    return { kind: 'disk', problem: this.#problem, nodes: [] };
  }

  async flush(): Promise<boolean> {
    if (this.#problem === null) await this.#saved;
    return this.#problem === null;
  }

  informedUntilMs(): number {
    return Infinity;
  }

  async close(): Promise<void> {
    for (const cancel of this.#subscriptions) cancel();
    await this.#queueSave();
    this.#cancelRetry?.();
    await this.#closeFile();
    await this.#unlock();
  }

  #queueSave(): Promise<void> {
    if (!this.#saveQueued) this.#saved = this.#saved.then(() => this.#save());
    this.#saveQueued = true;
    return this.#saved;
  }

  async #save(): Promise<void> {
    this.#saveQueued = false;
    this.#cancelRetry?.();
    const keys = [...this.#unsaved];
    this.#unsaved.clear();
    this.#changesInFile += keys.length;
    const isLong = this.#changesInFile > Math.max(this.#registry.size, FEWEST_CHANGES_FOR_REWRITE);
    try {
      if (this.#file === undefined || isLong) await this.#rewrite();
      else await this.#append(this.#file, keys);
    } catch (error) {
      return this.#failed(error);
    }
    if (this.#problem !== null) this.#logger.info('The data folder can be written again.');
    this.#problem = null;
    if (this.#unsaved.size > 0) void this.#queueSave();
  }

  async #failed(error: unknown): Promise<void> {
    const cause = codeOf(error) === 'ENOSPC' ? 'the disk is full' : (codeOf(error) ?? 'see the log');
    if (this.#problem === null) this.#logger.error(`Cannot write ${this.#path}: ${messageOf(error)}`);
    this.#problem = `The data folder cannot be written (${cause}), so changes are kept in memory only.`;
    this.#cancelRetry = this.#clock.after(RETRY_MS, () => void this.#queueSave());
    await this.#closeFile();
  }

  #lineAbout(key: string): string {
    const lease = this.#registry.get(...splitKey(key));
    return lease ? putLine(lease) : removeLine(key, this.#registry.kept.get(key), this.#clock.wallMs());
  }

  async #append(file: FileHandle, keys: readonly string[]): Promise<void> {
    if (keys.length === 0) return;
    await file.appendFile(keys.map((key) => this.#lineAbout(key)).join(''));
    await file.datasync();
    // If someone removed the file, that write went nowhere.
    if ((await file.stat()).nlink === 0) await this.#rewrite();
  }

  async #rewrite(): Promise<void> {
    const draft = `${this.#path}.new`;
    const removals = this.#registry.kept.keys().map((key) => this.#lineAbout(key));
    const text = wholeJournal([...this.#registry.leases()], removals);
    await this.#closeFile();
    try {
      await writeFile(draft, text, { mode: 0o600, flush: true });
      await rename(draft, this.#path);
    } finally {
      await rm(draft, { force: true });
    }
    await syncFolder(dirname(this.#path));
    this.#file = await open(this.#path, 'a');
    this.#changesInFile = 0;
  }

  async #closeFile(): Promise<void> {
    // Whatever was acknowledged has been synced, so a failure here loses nothing.
    await this.#file?.close().catch(() => undefined);
    this.#file = undefined;
  }
}
