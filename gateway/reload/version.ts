import { readFile, stat } from 'node:fs/promises';
import type { NamedFiles } from '../../core/named-files.js';
import type { Settings } from '../../core/settings/schema/index.js';
import type { ServicesSettings } from '../../core/settings/schema/services.js';
import { fingerprint } from './file-watch.js';
import { filterFiles } from './filter-folder.js';
import { isShortage } from './retry.js';
import { type ModuleSource, readModule } from './user-code.js';

/** As large as a mock's body may be. */
const LARGEST_FILE_BYTES = 16 << 20;

/** Users' code, as text, so that a worker can load a version that is no longer on the disk. */
export interface UserCode {
  readonly filters: readonly ModuleSource[];
  readonly rules: ModuleSource | undefined;
}

/** Settings, with all that their files held when they were read. One process reads it, and all serve it. */
export interface Version {
  readonly settings: Settings;
  readonly files: NamedFiles;
  readonly code: UserCode;
}

export async function readVersion(settings: Settings): Promise<Version> {
  const { gateway, services, registry } = settings;
  const files = new Map<string, Buffer>();
  // One at a time, so that a reload needs a single descriptor.
  for (const file of dataFiles(settings)) {
    const content = await readIfUsable(file);
    if (content !== undefined) files.set(file, content);
  }
  const filters: ModuleSource[] = [];
  for (const file of await filterFiles(gateway.filters)) filters.push(await readModule(file));
  const rules = gateway.rules === undefined ? undefined : await readModule(gateway.rules);
  return {
    settings: {
      ...settings,
      // A copy, as filters are made once for each such object.
      gateway: { ...gateway },
      services: withPemText(services, files),
      registry: { ...registry, ca: pemText(registry.ca, files) },
    },
    files,
    code: { filters, rules },
  };
}

/** Gives the way to take the fingerprint of every file that the settings name. */
export function namedFilesLook(settings: Settings): (() => Promise<string>) | undefined {
  const { filters, rules, routeSource } = settings.gateway;
  const files = [...dataFiles(settings), rules, routeSource].filter((file) => file !== undefined);
  if (files.length === 0 && filters === undefined) return undefined;
  return async () => fingerprint([...files, ...(await filterFiles(filters))]);
}

function dataFiles({ gateway, services, registry }: Settings): Set<string> {
  const ofRoutes = [gateway, ...gateway.routes].flatMap(({ mock, auth }) => [
    mock ? mock.file : undefined,
    auth ? auth.jwt?.key : undefined,
  ]);
  const pems = [registry.ca, ...Object.values(services).flatMap(({ tls }) => [tls.ca, tls.cert, tls.key])];
  const named = [...ofRoutes, ...pems, gateway.tls?.cert, gateway.tls?.key, gateway.tls?.pfx];
  return new Set(named.filter((name) => typeof name === 'string').filter((name) => !isPem(name)));
}

/** Whatever uses the file says what is wrong with it, in the words of its setting. */
async function readIfUsable(file: string): Promise<Buffer | undefined> {
  try {
    const found = await stat(file);
    return found.isFile() && found.size <= LARGEST_FILE_BYTES ? await readFile(file) : undefined;
  } catch (error) {
    if (isShortage(error)) throw error;
    return undefined;
  }
}

function isPem(text: string): boolean {
  return text.includes('-----BEGIN');
}

function pemText(setting: string | undefined, files: NamedFiles): string | undefined {
  const text = files.get(setting ?? '')?.toString();
  return text !== undefined && isPem(text) ? text : setting;
}

function withPemText(services: ServicesSettings, files: NamedFiles): ServicesSettings {
  const filled = { ...services };
  for (const [name, service] of Object.entries(services)) {
    const tls = { ...service.tls };
    for (const part of ['ca', 'cert', 'key'] as const) tls[part] = pemText(tls[part], files);
    filled[name] = { ...service, tls };
  }
  return filled;
}
