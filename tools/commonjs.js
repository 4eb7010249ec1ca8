// Copies the built library to dist/commonjs, for loaders that cannot `require` an ES module, such as Jest's.
// Node itself never loads the copy, so a program holds one of each class however its parts import them.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, posix, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const dist = fileURLToPath(new URL('../dist', import.meta.url));
const target = join(dist, 'commonjs');
const compilerOptions = {
  module: ts.ModuleKind.CommonJS,
  target: ts.ScriptTarget.ES2023,
  esModuleInterop: true,
};

/** What a module finds beside itself, such as the dashboard's scripts, stays beside the original. */
function asCommonJs(source, file) {
  const original = posix.relative(posix.join('/commonjs', posix.dirname(file)), `/${file}`);
  const url = `require('node:url').pathToFileURL(__dirname + '/${original}').href`;
  // A module may have a `require` of its own making, which would hide the real one.
  const renamed = /\bconst require\b/.test(source) ? source.replace(/\brequire\b/g, 'ownRequire') : source;
  return ts.transpileModule(renamed.replaceAll('import.meta.url', url), { compilerOptions }).outputText;
}

rmSync(target, { recursive: true, force: true });
for (const path of readdirSync(dist, { recursive: true })) {
  const file = path.replaceAll(sep, '/');
  if (!/^(client|core|gateway|registry)\/.*\.(js|d\.ts)$/.test(file) || file.includes('/reference/'))
    continue;
  const source = readFileSync(join(dist, file), 'utf8');
  mkdirSync(dirname(join(target, file)), { recursive: true });
  writeFileSync(join(target, file), file.endsWith('.js') ? asCommonJs(source, file) : source);
}
writeFileSync(join(target, 'package.json'), '{ "type": "commonjs" }\n');
