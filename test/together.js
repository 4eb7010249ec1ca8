// Runs several tap files in one process, which loads the product once: `FILES='A B' node test/together.js NAME`.
// tap names its folders after the arguments, so the list would be too long there.
import { pathToFileURL } from 'node:url';
import t from 'tap';

const files = process.env.FILES.split(' ');
process.argv.splice(2);
// Tests run in turn, so this one keeps the others from starting while files still load.
t.test('the files load', async (t) => {
  for (const file of files) await t.resolves(import(pathToFileURL(file).href), file);
});
