import t from 'tap';
import { RedisServer } from '#harness/redis.js';
import { differences } from './cloud-gateway/differences.js';
import { scenesWith } from './cloud-gateway/scenes.js';
import { Comparison } from './comparison/compare.js';

const comparison = new Comparison('spring/gateway', differences);
const redis = await RedisServer.start();
t.teardown(() => redis.close());

// Most of a scene's time is its JVM's start.
t.jobs = 2;
await Promise.all(scenesWith(redis).map((scene) => t.test(scene.name, (t) => comparison.run(t, scene))));

t.test('the migration guide has every difference, and no other', async (t) => {
  t.ok(comparison.requests >= 100, `${comparison.requests} requests`);
  comparison.assertListed(
    t,
    'docs/migrating-from-spring-cloud-gateway.md',
    'Seen beside a running Spring Cloud Gateway',
  );
});
