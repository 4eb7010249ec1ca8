// Every released build, made from git history, and today's. Tests reach both through the public surface alone.
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';

/** One line for each release. */
const RELEASED_COMMITS = {
  '0.1.0': '364e5f0727b4773e98d8c6dae39be3ccd9df4e8a',
};

const REPOSITORY = fileURLToPath(new URL('../../..', import.meta.url));
const CACHE = join(REPOSITORY, '.cache/released');

const run = (cwd, command, ...args) => promisify(execFile)(command, args, { cwd });

class Build {
  constructor(name, root) {
    this.name = name;
    this.root = root;
    this.manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
    this.command = join(root, this.manifest.bin.waypost);
    /** Such as `waypost/client`. */
    this.modules = Object.entries(this.manifest.exports)
      .filter(([, target]) => target.types !== undefined)
      .map(([path]) => `waypost${path.slice(1)}`);
  }

  /** The file that a user of this build gets for a name such as `waypost/client`. */
  resolve(specifier) {
    return createRequire(join(this.root, 'package.json')).resolve(specifier);
  }

  import(specifier) {
    return import(pathToFileURL(this.resolve(specifier)));
  }
}

async function requireInHistory(version, commit) {
  try {
    await run(REPOSITORY, 'git', 'cat-file', '-e', `${commit}^{commit}`);
  } catch (cause) {
    throw new Error(
      `Release ${version} is built from commit ${commit}, which this checkout lacks. ` +
        'In a shallow clone, run `git fetch --unshallow`.',
      { cause },
    );
  }
}

/** Builds beside `folder` and renames, so that an interrupted build is never taken for a whole one. */
async function buildInto(folder, commit) {
  mkdirSync(CACHE, { recursive: true });
  const draft = mkdtempSync(`${folder}-draft-`);
  try {
    await run(REPOSITORY, 'git', 'archive', '--output', join(draft, 'source.tar'), commit);
    await run(draft, 'tar', '-xf', 'source.tar');
    rmSync(join(draft, 'source.tar'));
    await run(draft, 'npm', 'ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund');
    await run(draft, 'npm', 'run', 'build');
    // Another test may have built it meanwhile.
    if (!existsSync(folder)) renameSync(draft, folder);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

async function released([version, commit]) {
  const folder = join(CACHE, commit);
  if (!existsSync(folder)) {
    await requireInHistory(version, commit);
    await buildInto(folder, commit);
  }
  return new Build(version, folder);
}

export const today = new Build('today', REPOSITORY);
export const releases = await Promise.all(Object.entries(RELEASED_COMMITS).map(released));

/** Each release with today's build, in both orders. */
export const mixedPairs = releases.flatMap((release) => [
  [release, today],
  [today, release],
]);
