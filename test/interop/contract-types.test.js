import { fileURLToPath } from 'node:url';
import t from 'tap';
import { Program } from '#harness/processes.js';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));

t.test('contracts infer their clients and check their handlers', async (t) => {
  const flags =
    '--noEmit --strict --skipLibCheck --module nodenext --target es2023 --lib es2023 --types node';
  const compiler = new Program(process.execPath, [
    path('../../node_modules/typescript/bin/tsc'),
    ...flags.split(' '),
    path('../client/contract/types/contract.ts'),
  ]);
  const code = await compiler.exited;
  t.equal(compiler.output, '');
  t.equal(code, 0);
});
