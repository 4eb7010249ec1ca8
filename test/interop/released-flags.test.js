// Each command, argument and flag in a release's --help is still offered.
import t from 'tap';
import { releases, today } from './released/builds.js';
import { outputOf } from './released/programs.js';
import { assertKept } from './released/promise.js';

function commandsIn(help) {
  const [section] = help.split('\nCommands:\n')[1].split('\n\n');
  return [...section.matchAll(/^ {2}(\w[\w-]*)/gm)].map(([, name]) => name).filter((name) => name !== 'help');
}

function flagsIn(help) {
  const flags = help.matchAll(/^ {2}(?:(-\w), )?(--[\w-]+)( <)?/gm);
  return [...flags].flatMap(([, short, long, value]) => [
    `${long} ${value ? 'with' : 'without'} a value`,
    ...(short ? [`${short} for ${long}`] : []),
  ]);
}

function argumentCountsIn(help) {
  const usage = help.split('\n')[0].replace('[options]', '');
  const [required, optional] = [/</g, /\[/g].map((bracket) => usage.match(bracket)?.length ?? 0);
  return Array.from({ length: optional + 1 }, (_, extra) => `${required + extra} arguments`);
}

for (const release of releases) {
  t.test(`the command line of ${release.name}`, async (t) => {
    const helps = (...words) =>
      Promise.all([release, today].map((build) => outputOf(build, [...words, '--help'])));
    const [was, now] = await helps();
    assertKept(t, commandsIn(was), commandsIn(now), 'commands');
    assertKept(t, flagsIn(was), flagsIn(now), 'flags of waypost');
    for (const command of commandsIn(was)) {
      const forms = (await helps(command)).map((help) => [...flagsIn(help), ...argumentCountsIn(help)]);
      assertKept(t, ...forms, `forms of ${command}`);
    }
  });
}
