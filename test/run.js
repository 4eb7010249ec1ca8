// Runs the tap files in plain Node: `node test/run.js [--interop] [part of a name...]`.
// tap's own runner loads a module hook into every process and its children, which doubles the suite's time.
// Files that are asked for by name each get a process of their own.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { Program } from '#harness/processes.js';

const { values, positionals } = parseArgs({
  options: { interop: { type: 'boolean' } },
  allowPositionals: true,
});
const suite = values.interop
  ? { folder: 'test/interop', deep: false, jobs: 1, timeoutSeconds: 420 }
  : { folder: 'test', deep: true, jobs: Math.min(availableParallelism() + 1, 8), timeoutSeconds: 100 };
process.chdir(fileURLToPath(new URL('..', import.meta.url)));

function testFiles(folder) {
  return readdirSync(folder).flatMap((name) => {
    const path = join(folder, name);
    if (name.endsWith('.test.js')) return [path];
    return suite.deep && name !== 'interop' && statSync(path).isDirectory() ? testFiles(path) : [];
  });
}

const FILES_PER_PROCESS = 6;
/** A statement at the top level that waits or uses the root test, or any change to the process itself. */
const SETS_UP_ITS_PROCESS = [
  /^(t\.(?!test\()|await |(const|let) [^(]*= (await |\w+\(t\b)|\w+\(t\b)/m,
  /\bglobalThis\b|setGlobal|\bt\.intercept|process\.(env\.\w+ =|chdir|on\(|once\()/,
];

/** Loading the product takes longer than most files' tests, so the files that can share a process do. */
function batches(files) {
  const alone = files.filter((file) =>
    SETS_UP_ITS_PROCESS.some((sign) => sign.test(readFileSync(file, 'utf8'))),
  );
  const sharing = files.filter((file) => !alone.includes(file));
  const shared = Array.from({ length: Math.ceil(sharing.length / FILES_PER_PROCESS) }, (_, batch) =>
    sharing.slice(batch * FILES_PER_PROCESS, (batch + 1) * FILES_PER_PROCESS),
  );
  return [...shared, ...alone.map((file) => [file])];
}

const isWanted = (file) => positionals.length === 0 || positionals.some((part) => file.includes(part));
const wanted = testFiles(suite.folder).filter(isWanted);
const waiting = values.interop || positionals.length > 0 ? wanted.map((file) => [file]) : batches(wanted);
const totals = { passed: 0, failed: 0 };

async function run(files) {
  const startMs = performance.now();
  const args = files.length > 1 ? ['test/together.js', String(wanted.indexOf(files[0]))] : files;
  const env = { TAP_TIMEOUT: `${suite.timeoutSeconds}`, FILES: files.join(' ') };
  const program = new Program(process.execPath, args, { env });
  // tap's own limit says which test is stuck. This one is for a process that cannot even do that.
  const limit = setTimeout(() => program.stop('SIGKILL'), (suite.timeoutSeconds + 10) * 1000);
  const code = await program.exited.finally(() => clearTimeout(limit));
  // A skipped or unfinished test shows as a total that is more than those passed.
  const [, total, passed = 0] = /^# \{ total: (\d+), pass: (\d+)/m.exec(program.output) ?? [];
  const ok = code === 0 && total === passed;
  totals.passed += Number(passed);
  if (!ok) totals.failed += Math.max(Number(total ?? 0) - Number(passed), 1);
  const seconds = ((performance.now() - startMs) / 1000).toFixed(1);
  console.log(`${ok ? 'ok    ' : 'FAILED'} ${files.join(' ')} (${passed} passed, ${seconds} s)`);
  if (!ok) console.log(program.output.replace(/^ *(ok \d|1\.\.\d).*\n/gm, ''));
}

async function work() {
  while (waiting.length > 0) await run(waiting.shift());
}

await Promise.all(Array.from({ length: suite.jobs }, work));
console.log(`\n${totals.passed} passed, ${totals.failed} failed`);
process.exitCode = totals.failed === 0 && totals.passed > 0 ? 0 : 1;
