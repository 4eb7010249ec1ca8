import type { Environment } from '../environment.js';
import type { Origin } from '../origin.js';
import { fileError } from '../read/file.js';
import type { Report } from '../report.js';
import type { Role } from '../role.js';
import { Leaf, Mapping, mergedAt, type Tree, treeOf } from '../tree.js';
import { configClient, fetchSources } from './config-server.js';
import { SpringFiles } from './files.js';
import { reportLeftovers } from './leftovers.js';
import { Properties } from './properties.js';
import type { Refusal } from './protections.js';
import { documentSource, environmentSource, isVariable, type PropertySource } from './source.js';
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
  readonly refusals: readonly Refusal[];
  readonly files: readonly string[];
  readonly summary: SpringSummary;
}

export async function loadSpring(request: SpringRequest): Promise<SpringSettings> {
  const { file, documents, environment, report } = request;
  const above = [...profilesFlag(request), ...applicationJson(request), environmentSource(environment)];
  const files = documents && (await SpringFiles.read(file, documents, above, report));
  const local = files?.sources() ?? [];
  const activeProfiles = files?.profiles ?? [];
  const remote = files
    ? await pointedAt(Properties.of([...above, ...local], report), activeProfiles, request)
    : await atUrl(file);
  const sources =
    remote?.place === 'first'
      ? [...remote.sources, ...above, ...local]
      : remote?.place === 'last'
        ? [...above, ...local, ...remote.sources]
        : [...above, ...(remote?.sources ?? []), ...local];
  const properties = Properties.of(sources, report);
  const role = request.role ?? inferRole(properties);
  const { tree, refusals } = translate(properties, role);
  const layers = [tree, ...sources.flatMap((source) => nativeKeys(source, properties)).reverse()];
  reportLeftovers(properties, role, environment);
  for (const { used, leaf } of properties.all()) {
    if (used && leaf.origin.kind === 'environment') environment.take(leaf.origin.name);
  }
  const known = files?.knownProfiles ?? [];
  for (const profile of request.profiles?.split(',').map((name) => name.trim()) ?? []) {
    if (!remote && !known.includes(profile))
      report.warn({ kind: 'flag' }, '--profile', `no document or file is for the profile ${profile}`);
  }
  const otherProfiles = known.filter((profile) => !activeProfiles.includes(profile) && profile !== 'default');
  return {
    layers,
    refusals,
    files: files?.files ?? [],
    summary: { role, activeProfiles, otherProfiles, usedConfigServer: remote !== undefined },
  };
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

interface Remote {
  readonly sources: readonly PropertySource[];
  /** In order of strength; `middle` is between the environment and the files. */
  readonly place: 'first' | 'middle' | 'last';
}

async function atUrl(url: string): Promise<Remote> {
  const sources = await fetchSources({ urls: [url] });
  if ('failure' in sources) throw fileError('Config server', sources.failure);
  return { sources, place: 'middle' };
}

async function pointedAt(
  local: Properties,
  profiles: readonly string[],
  { report, needsConfigServer }: SpringRequest,
): Promise<Remote | undefined> {
  const client = configClient(local, profiles);
  if (client === undefined) return undefined;
  report.throwErrors();
  const sources = await fetchSources(client);
  if ('failure' in sources) {
    const mayGoOn = client.optional && !needsConfigServer;
    if (mayGoOn)
      report.warn(
        client.origin,
        '',
        `going on with the local settings alone, as fail-fast is off: ${sources.failure}`,
      );
    else report.error(client.origin, '', `no settings from the Config server: ${sources.failure}`);
    report.throwErrors();
    return undefined;
  }
  // Without an import, the server's values beat even the environment, unless they themselves say otherwise.
  const said = Properties.of(sources, report).at('spring.cloud.config');
  if (client.imported) return { sources, place: 'middle' };
  if (said.flag('overrideNone')?.value) return { sources, place: 'last' };
  return { sources, place: said.flag('overrideSystemProperties')?.value === false ? 'middle' : 'first' };
}

/** `waypost.gateway.auth` and the like: native settings inside a Spring file. */
function nativeKeys(source: PropertySource, properties: Properties): Tree[] {
  const matches = source
    .under('waypost')
    .filter(({ property, rest }) => !isVariable(property) && rest.length > 0);
  const tree = matches.reduce((tree: Tree | undefined, { property, rest }) => {
    const { leaf } = property;
    const resolved = properties.valueOf(property);
    const isPlain = resolved.value === leaf.text && resolved.printed === undefined;
    return mergedAt(tree, rest, !isPlain ? resolved : leaf.text === '' ? new Leaf(null, leaf.origin) : leaf);
  }, undefined);
  return tree === undefined ? [] : [tree];
}
