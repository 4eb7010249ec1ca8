// Code that compiled against a release compiles today.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import ts from 'typescript';
import { releases, today } from './released/builds.js';
import { breakingChanges } from './released/type-changes.js';

const UNUSED_EXPECT_ERROR = 2578;

/** Compiles `sources` as if they lay in the build's folder, so that `waypost/…` names that build. */
function compile(build, sources, modules) {
  const { options } = ts.convertCompilerOptionsFromJson(
    {
      strict: true,
      skipLibCheck: true,
      module: 'nodenext',
      target: 'es2023',
      lib: ['es2023'],
      types: ['node'],
    },
    build.root,
  );
  const imports = modules.map((name) => `import {} from '${name}';`).join('\n');
  const files = new Map(
    Object.entries({ 'modules.ts': imports, ...sources }).map(([name, text]) => [
      join(build.root, name),
      text,
    ]),
  );
  const host = ts.createCompilerHost(options);
  host.getCurrentDirectory = () => build.root;
  host.readFile = (file) => files.get(file) ?? ts.sys.readFile(file);
  const program = ts.createProgram([...files.keys()], options, host);
  const checker = program.getTypeChecker();

  const exports = new Map();
  for (const { moduleSpecifier } of program.getSourceFile(join(build.root, 'modules.ts')).statements) {
    const module = checker.getSymbolAtLocation(moduleSpecifier);
    for (const symbol of module === undefined ? [] : checker.getExportsOfModule(module)) {
      const target = symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
      exports.set(`${moduleSpecifier.text} ${symbol.name}`, target);
    }
  }
  const errors = [...files.keys()]
    .map((file) => program.getSourceFile(file))
    .flatMap((file) => [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)])
    // What a release refused may be allowed later.
    .filter(({ code }) => code !== UNUSED_EXPECT_ERROR)
    .map((diagnostic) => ts.formatDiagnostic(diagnostic, host));
  return { checker, exports, errors };
}

for (const release of releases) {
  t.test(`the types of ${release.name}`, async (t) => {
    const consumers = {
      'consumer.ts': readFileSync(new URL('released/consumer.ts', import.meta.url), 'utf8'),
      'contracts.ts': readFileSync(join(release.root, 'test/client/contract/types/contract.ts'), 'utf8'),
    };
    const [was, now] = [release, today].map((build) => compile(build, consumers, release.modules));
    t.strictSame(was.errors, [], 'the consumers compile against the release');
    t.strictSame(now.errors, [], 'and against today’s build');
    t.ok(was.exports.size > 0, `${was.exports.size} names are exported`);
    t.strictSame(breakingChanges(was, now), [], 'none is removed or narrowed, at any depth');
  });
}
