import t from 'tap';
import { startGuardedService } from '#harness/spring.js';
import { tryGuards } from '../support/guard-trials/run.js';
import { ownedBy } from './peers/support.js';

t.setTimeout(400_000);

t.test('no spelling reaches a secret handler of Spring Boot past its guard', async (t) => {
  t.setTimeout(400_000);
  // What a service behind a gateway turns on, and what older releases had by default.
  const properties = {
    'server.forward-headers-strategy': 'framework',
    'spring.mvc.hiddenmethod.filter.enabled': true,
    'logging.level.org': 'off',
  };
  const { program, url } = await startGuardedService({ properties, quickStart: true });
  ownedBy(t, program);
  await tryGuards(t, { targets: { spring: { url } }, seeds: 300 });
});
