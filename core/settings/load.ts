import { SettingsError } from '../errors.js';
import { DEFAULT_ORIGIN, type Origin } from './model/origin.js';
import { located, Report } from './model/report.js';
import type { Role } from './model/role.js';
import { merged, type Path, type Tree, treeAt, treeOf } from './model/tree.js';
import { conform } from './native/conform.js';
import { Environment, withReferences, withVariables } from './native/environment.js';
import { SETTINGS_SHAPE } from './native/shape.js';
import { originAt, validate } from './native/validate.js';
import { fileError, readDocuments } from './read/file.js';
import type { Settings, SettingsOptions } from './schema/index.js';
import { isSpringFile } from './spring/dialect.js';
import type { SpringSettings, SpringSummary } from './spring/load.js';

export { describeOrigin, type Origin } from './model/origin.js';
export type { Role };

export interface LoadOptions {
  /** Native YAML or JSON, Spring YAML or .properties, or the URL of a Spring Cloud Config server's answer. */
  file?: string | undefined;
  env: Readonly<Record<string, string | undefined>>;
  /** Native settings that beat all others. `undefined` values are skipped. */
  flags?: SettingsOptions | Readonly<Record<string, unknown>>;
  /** Whose port a Spring file's `server.port` is. Unset, it is inferred from the file. */
  role?: Role | undefined;
  /** Spring profiles, comma-separated, in place of `spring.profiles.active`. */
  profiles?: string | undefined;
  /** For commands that start nothing: returns settings with a non-empty `blockedBy` instead of throwing. */
  inspect?: boolean;
}

export interface LoadedSettings {
  readonly settings: Settings;
  readonly dialect: 'native' | 'spring';
  /** Each is one line that starts with its origin. */
  readonly warnings: readonly string[];
  /** The files that were read, and so are to be watched. */
  readonly files: readonly string[];
  /** Where a setting came from, such as `['gateway', 'routes', 0, 'path']`. Show it with `describeOrigin`. */
  originOf(path: Path): Origin;
}

export type SettingsLoader = () => Promise<LoadedSettings>;

export interface LoadedFile extends LoadedSettings {
  /** The file alone in native terms, without `WAYPOST_*` variables and flags. */
  readonly written: Tree;
  readonly spring: SpringSummary | undefined;
  readonly isEmpty: boolean;
}

/** Flags over `WAYPOST_*` variables over the file. Throws a SettingsError with one line for each fault. */
export function loadSettings(options: LoadOptions): Promise<LoadedFile> {
  return load(options, undefined);
}

/**
 * `loadSettings` for a server that reloads. A file that has become empty, as it is for a moment while an
 * editor saves it, or a Config server that has stopped answering, is then an error and not "no routes".
 */
export function settingsLoader(options: LoadOptions): SettingsLoader {
  let running: LoadedFile | undefined;
  return async () => {
    running = await load(options, running);
    return running;
  };
}

async function load(options: LoadOptions, running: LoadedFile | undefined): Promise<LoadedFile> {
  const report = new Report();
  const environment = new Environment(options.env);
  const over = (weaker: Tree, stronger: Tree): Tree =>
    merged(weaker, conform(stronger, SETTINGS_SHAPE, [], report) ?? weaker);

  const { layers, refusals, files, summary, isEmpty } = await readLayers(
    options,
    running,
    environment,
    report,
  );
  const fromFile = layers.reduce(over, treeOf({}, DEFAULT_ORIGIN));
  const fromEnvironment = withVariables(fromFile, SETTINGS_SHAPE, environment, report);
  const tree = over(fromEnvironment, treeOf(options.flags ?? {}, { kind: 'flag' }));
  const checked = validate(tree, report);

  const standing = refusals.filter(({ liftedBy }) => !(liftedBy && treeAt(tree, liftedBy)));
  const blockedBy = [
    ...checked.blockedBy,
    ...standing.map(({ origin, message }) => located(origin, '', message)),
  ];
  if (blockedBy.length > 0 && !options.inspect) throw blockedError(blockedBy);
  return {
    settings: { ...checked, blockedBy },
    dialect: summary ? 'spring' : 'native',
    warnings: report.warnings,
    files,
    originOf: (path) => originAt(tree, path),
    written: blockedBy.length > 0 ? merged(fromFile, treeOf({ blockedBy }, DEFAULT_ORIGIN)) : fromFile,
    spring: summary,
    isEmpty,
  };
}

export function blockedError(blockedBy: readonly string[]): SettingsError {
  const heading =
    'No server starts with these settings, because they ask for protection that it would not give:';
  return new SettingsError([heading, ...blockedBy].join('\n'));
}

type Layers = Omit<SpringSettings, 'summary'> & { summary?: SpringSummary; isEmpty: boolean };

async function readLayers(
  { file, role, profiles }: LoadOptions,
  running: LoadedFile | undefined,
  environment: Environment,
  report: Report,
): Promise<Layers> {
  if (file === undefined) return { layers: [], refusals: [], files: [], isEmpty: true };
  const documents = /^https?:\/\//i.test(file) ? undefined : await readDocuments(file);
  const isEmpty = documents?.length === 0;
  if (isEmpty && running?.isEmpty === false) throw fileError(file, 'has become empty');
  if (isEmpty) report.warn({ kind: 'document', source: file }, '', 'holds no settings');
  if (documents === undefined || isSpringFile(file, documents)) {
    const { loadSpring } = await import('./spring/load.js');
    const needsConfigServer = running?.spring?.usedConfigServer ?? false;
    const spring = await loadSpring({
      file,
      documents,
      environment,
      role,
      profiles,
      needsConfigServer,
      report,
    });
    return { ...spring, isEmpty };
  }
  if (profiles !== undefined) report.warn({ kind: 'flag' }, '--profile', 'has no effect on a native file');
  const layers = documents.map((document) => withReferences(document, [], environment, report));
  return { layers, refusals: [], files: [file], isEmpty };
}
