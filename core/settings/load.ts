import { conform } from './conform.js';
import { Environment, withReferences, withVariables } from './environment.js';
import { DEFAULT_ORIGIN, type Origin } from './origin.js';
import { readDocuments } from './read/file.js';
import { Report } from './report.js';
import { type Settings, type SettingsOptions, settingsSchema } from './schema/index.js';
import { shapeOf } from './shape.js';
import { merged, type Path, type Tree, treeOf } from './tree.js';
import { placeAt, plainData, reportIssues } from './validate.js';

export { describeOrigin, type Origin } from './origin.js';

export type Role = 'registry' | 'gateway' | 'sidecar';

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

const SETTINGS_SHAPE = shapeOf(settingsSchema);

/** Flags over `WAYPOST_*` variables over the file. Throws a SettingsError with one line for each fault. */
export async function loadSettings({ file, env, flags = {} }: LoadOptions): Promise<LoadedSettings> {
  const report = new Report();
  const environment = new Environment(env);
  const over = (weaker: Tree, stronger: Tree): Tree =>
    merged(weaker, conform(stronger, SETTINGS_SHAPE, [], report) ?? weaker);
  const documents = file === undefined ? [] : await readDocuments(file);
  const fromFile = documents
    .map((document) => withReferences(document, [], environment, report))
    .reduce(over, treeOf({}, DEFAULT_ORIGIN));
  const tree = over(
    withVariables(fromFile, SETTINGS_SHAPE, environment, report),
    treeOf(flags, { kind: 'flag' }),
  );
  const result = settingsSchema.safeParse(plainData(tree, SETTINGS_SHAPE));
  reportIssues(result.error?.issues ?? [], tree, SETTINGS_SHAPE, report);
  report.throwErrors();
  if (!result.success) throw result.error;
  return {
    settings: result.data,
    dialect: 'native',
    warnings: report.warnings,
    files: file === undefined ? [] : [file],
    originOf: (path) => originOf(tree, path),
  };
}

function originOf(tree: Tree, path: Path): Origin {
  const written = placeAt(tree, SETTINGS_SHAPE, path).tree;
  if (written !== undefined) return written.origin;
  const [section, service, ...keys] = path;
  const inherits = section === 'services' && service !== 'default';
  return inherits ? originOf(tree, ['services', 'default', ...keys]) : DEFAULT_ORIGIN;
}
