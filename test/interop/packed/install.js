// What the tests of the packed package share.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const REPOSITORY = fileURLToPath(new URL('../../..', import.meta.url));
/** `.ci/tools` installs both. */
export const LTS_BIN = join(REPOSITORY, '.cache/node-lts/bin');
export const TOOLS_BIN = join(REPOSITORY, '.cache/deploy-tools/bin');

/** Without what `npm run` and tap put there, which a user's shell would not have. */
export const USER_ENV = Object.fromEntries(
  Object.entries(process.env).map(([name, value]) => [
    name,
    /^(npm_|NODE_OPTIONS$|_?TAP)/.test(name) ? undefined : value,
  ]),
);

export const runWith = (env, cwd, command, ...args) =>
  promisify(execFile)(command, args, { cwd, env: { ...USER_ENV, ...env } });
export const run = (cwd, command, ...args) => runWith({}, cwd, command, ...args);
