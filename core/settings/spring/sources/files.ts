import { existsSync } from 'node:fs';
import { dirname, join, parse, resolve } from 'node:path';
import type { Report } from '../../model/report.js';
import type { Leaf, Mapping } from '../../model/tree.js';
import { quoted } from '../../native/validate.js';
import { readDocuments } from '../../read/file.js';
import { matchesProfiles, profilesNamedIn } from './profiles.js';
import { Properties } from './properties.js';
import { documentSource, type PropertySource } from './source.js';

/** Weakest first. */
const EXTENSIONS = ['.yaml', '.yml', '.properties'];
const SPRING_NAMES = ['bootstrap', 'application'];

interface Document {
  readonly source: PropertySource;
  /** It applies when any of these holds, or always when there is none. */
  readonly conditions: readonly Leaf<string>[];
  /** Its file's place in `stems`. */
  readonly stem: number;
  /** The profile that its file is named after. */
  readonly profile?: string;
}

/** A Spring file with the files that Spring would read beside it, and the profiles that choose among them. */
export class SpringFiles {
  readonly files: string[] = [];
  /** In rising strength. Empty stands for `default`. */
  readonly profiles: string[] = [];
  readonly #documents: Document[] = [];
  readonly #stems: readonly string[];
  readonly #extensions: readonly string[];

  private constructor(
    private readonly file: string,
    /** Sources that beat every file, strongest first. */
    private readonly above: readonly PropertySource[],
    private readonly report: Report,
  ) {
    const { name, ext } = parse(file);
    const isSpringName = SPRING_NAMES.includes(name);
    this.#stems = isSpringName ? SPRING_NAMES : [name];
    this.#extensions = isSpringName && EXTENSIONS.includes(ext) ? EXTENSIONS : [ext];
  }

  static async read(
    file: string,
    documents: readonly Mapping[],
    above: readonly PropertySource[],
    report: Report,
  ): Promise<SpringFiles> {
    const files = new SpringFiles(file, above, report);
    await files.#readAll(undefined, documents);
    await files.#activateProfiles();
    return files;
  }

  /** Every profile that a document or a file that was read is meant for. */
  get knownProfiles(): string[] {
    const named = this.#documents.flatMap(({ conditions, profile }) => [
      ...conditions.flatMap(({ value }) => profilesNamedIn(value)),
      ...(profile === undefined ? [] : [profile]),
    ]);
    return [...new Set(named)];
  }

  /** The documents that apply, strongest first. */
  sources(
    active: readonly string[] = this.profiles.length > 0 ? this.profiles : ['default'],
  ): PropertySource[] {
    const strength = ({ conditions, profile }: Document): number => {
      if (profile !== undefined) return 2 * active.indexOf(profile) + 3;
      const named = conditions.flatMap(({ value }) => profilesNamedIn(value));
      return conditions.length === 0 ? -1 : 2 * active.findLastIndex((name) => named.includes(name)) + 2;
    };
    return this.#documents
      .filter((document) => this.#applies(document, active))
      .sort((a, b) => a.stem - b.stem || strength(a) - strength(b))
      .map(({ source }) => source)
      .reverse();
  }

  #applies({ conditions, profile }: Document, active: readonly string[]): boolean {
    if (profile !== undefined && !active.includes(profile)) return false;
    const holds = conditions.map(({ value, origin }) => {
      const result = matchesProfiles(value, active);
      if (result === undefined)
        this.report.error(origin, '', `expected a profile, or names with !, & or |, found ${quoted(value)}`);
      return result;
    });
    return holds.length === 0 || holds.includes(true);
  }

  async #activateProfiles(): Promise<void> {
    const plain = this.#documents
      .filter(({ conditions }) => conditions.length === 0)
      .map(({ source }) => source);
    const spring = Properties.of([...this.above, ...plain.reverse()], this.report).at('spring.profiles');
    const names = (properties: Properties, key: string): string[] =>
      properties.list(key)?.items.map(({ value }) => value) ?? [];
    const chosen = [...names(spring, 'include'), ...names(spring, 'active')];
    const waiting = chosen.length > 0 ? chosen : names(spring, 'default');
    if (waiting.length === 0) await this.#readAll('default', []);
    for (let profile = waiting.shift(); profile !== undefined; profile = waiting.shift()) {
      if (this.profiles.includes(profile)) continue;
      this.profiles.push(profile);
      await this.#readAll(profile, []);
      const included = this.sources().flatMap((source) =>
        names(Properties.of([source], this.report), 'spring.profiles.include'),
      );
      waiting.unshift(...names(spring, `group.${profile}`), ...included);
    }
  }

  /** The plain files, or those of one profile. `given` are the documents of the file that the user named. */
  async #readAll(profile: string | undefined, given: readonly Mapping[]): Promise<void> {
    for (const [stem, name] of this.#stems.entries()) {
      for (const extension of this.#extensions) {
        const file = join(
          dirname(this.file),
          `${name}${profile === undefined ? '' : `-${profile}`}${extension}`,
        );
        if (resolve(file) === resolve(this.file)) await this.#add(this.file, given, { stem });
        else if (existsSync(file)) await this.#add(file, await readDocuments(file), { stem, profile });
      }
    }
  }

  async #add(
    file: string,
    documents: readonly Mapping[],
    place: Pick<Document, 'stem' | 'profile'>,
    inherited: Document['conditions'] = [],
  ): Promise<void> {
    this.files.push(file);
    for (const document of documents) {
      const source = documentSource(document);
      const spring = Properties.of([source], this.report).at('spring');
      const conditions =
        (spring.list('config.activate.onProfile') ?? spring.list('profiles'))?.items ?? inherited;
      this.#documents.push({ ...place, source, conditions });
      const imports = Properties.of([...this.above, source], this.report).list('spring.config.import');
      for (const imported of imports?.items.flatMap((item) => this.#importedFile(item, file)) ?? []) {
        await this.#add(imported, await readDocuments(imported), place, conditions);
      }
    }
  }

  #importedFile({ value, origin }: Leaf<string>, importer: string): string[] {
    const [, optional, scheme = 'file', path = ''] =
      /^(optional:)?(?:([a-z-]{2,}):)?(.*)$/s.exec(value) ?? [];
    if (scheme === 'configserver') return [];
    const file = resolve(dirname(importer), scheme === 'classpath' ? path.replace(/^\//, '') : path);
    const isFile = scheme === 'file' || scheme === 'classpath';
    if (isFile && existsSync(file)) return this.files.some((read) => resolve(read) === file) ? [] : [file];
    const message = isFile
      ? `there is no file ${file}`
      : `${scheme}: cannot be read; expected a file or configserver:`;
    if (!optional) this.report.error(origin, '', message);
    else if (!isFile) this.report.warn(origin, '', message);
    return [];
  }
}
