// npm clones the last commit, installs its development tools and builds it, which takes long enough for a file of its own.
import t from 'tap';
import { emptyFolder, installAndRun } from './packed/first-use.js';
import { REPOSITORY } from './packed/install.js';

t.test('from a git URL', (t) =>
  installAndRun(t, emptyFolder(t), `git+file://${REPOSITORY.replace(/\/$/, '')}`),
);
