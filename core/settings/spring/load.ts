import type { Origin } from '../model/origin.js';
import type { Report } from '../model/report.js';
import type { Role } from '../model/role.js';
import { Mapping, type Tree, treeOf } from '../model/tree.js';
import type { Environment } from '../native/environment.js';
import { reportLeftovers } from './keys/leftovers.js';
import { nativeKeys } from './keys/native-keys.js';
import type { UnmetProtection } from './keys/protections.js';
import { SpringFiles } from './sources/files.js';
import { Properties } from './sources/properties.js';
import { remoteAt, remoteNamedBy } from './sources/remote.js';
import { documentSource, environmentSource, type PropertySource } from './sources/source.js';
import { inferRole, translate } from './translate.js';

export interface SpringRequest {
  readonly file: string;
  /** Undefined when `file` is a Config server's URL. */
  readonly documents: readonly Mapping[] | undefined;
  readonly environment: Environment;
  readonly role: Role | undefined;
  readonly profiles: string | undefined;
  /** Even an optional Config server must answer, because running settings came from it. */
  readonly needsConfigServer: boolean;
  readonly report: Report;
}

export interface SpringSummary {
  readonly role: Role;
  readonly activeProfiles: readonly string[];
  readonly otherProfiles: readonly string[];
  readonly usedConfigServer: boolean;
}

export interface SpringSettings {
  /** Native settings, weakest first: the translation, then each source's `waypost.*` keys. */
  readonly layers: readonly Tree[];
  readonly refusals: readonly UnmetProtection[];
  readonly files: readonly string[];
  readonly summary: SpringSummary;
}

export async function loadSpring(request: SpringRequest): Promise<SpringSettings> {
  const { file, documents, environment, needsConfigServer, report } = request;
  const above = [...profilesFlag(request), ...applicationJson(request), environmentSource(environment)];
  const files = documents && (await SpringFiles.read(file, documents, above, report));
  const local = files?.sources() ?? [];
  const activeProfiles = files?.profiles ?? [];
  const remote = files
    ? await remoteNamedBy(Properties.of([...above, ...local], report), activeProfiles, needsConfigServer)
    : await remoteAt(file, report);
  const { aboveEnvironment = [], aboveFiles = [], belowFiles = [] } = remote ?? {};
  const sources = [...aboveEnvironment, ...above, ...aboveFiles, ...local, ...belowFiles];

  const properties = Properties.of(sources, report);
  const role = request.role ?? inferRole(properties);
  const { tree, refusals } = translate(properties, role);
  const layers = [tree, ...sources.flatMap((source) => nativeKeys(source, properties) ?? []).reverse()];

  reportLeftovers(properties, role, environment);
  for (const { used, leaf } of properties.all()) {
    if (used && leaf.origin.kind === 'environment') environment.take(leaf.origin.name);
  }
  const known = files?.knownProfiles ?? [];
  // A Config server may know any profile.
  if (remote === undefined) reportUnknownProfiles(request, known);
  const otherProfiles = known.filter((profile) => !activeProfiles.includes(profile) && profile !== 'default');
  const summary = { role, activeProfiles, otherProfiles, usedConfigServer: remote !== undefined };
  return { layers, refusals, files: files?.files ?? [], summary };
}

function reportUnknownProfiles({ profiles, report }: SpringRequest, known: readonly string[]): void {
  const unknown = profiles?.split(',').filter((name) => !known.includes(name.trim())) ?? [];
  for (const name of unknown) {
    report.warn({ kind: 'flag' }, '--profile', `no document or file is for the profile ${name}`);
  }
}

function sourceOf(data: unknown, origin: Origin): PropertySource[] {
  const tree = treeOf(data, origin);
  return tree instanceof Mapping ? [documentSource(tree)] : [];
}

function profilesFlag({ profiles }: SpringRequest): PropertySource[] {
  return sourceOf({ 'spring.profiles.active': profiles }, { kind: 'flag' });
}

function applicationJson({ environment, report }: SpringRequest): PropertySource[] {
  const name = 'SPRING_APPLICATION_JSON';
  const origin: Origin = { kind: 'document', source: name };
  try {
    return sourceOf(JSON.parse(environment.take(name) || '{}'), origin);
  } catch {
    report.error(origin, '', 'expected a JSON object');
    return [];
  }
}
