// Needs dig, HAProxy, Python, redis-server and the Spring peer. None of them knows of Waypost's own API.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { freePort, Program, waypost } from '#harness/processes.js';
import { RedisServer } from '#harness/redis.js';
import { startSpringService } from '#harness/spring.js';
import { until } from '#harness/until.js';
import { api, startNode } from '../registry/support.js';
import { adapted, example } from '../support/docs.js';
import { EurekaApi } from '../support/eureka.js';
import { startServer } from '../support/servers.js';
import { eventually, getText, ownedBy } from './peers/support.js';

t.setTimeout(300_000);
const CHECKS = 'docs/health-checks.md';
const [port, dnsPort] = [await freePort(), await freePort()];
const url = `http://127.0.0.1:${port}`;
const node = api(url);
const eurekaSettings = example(CHECKS, 'Notice a crashed Spring service');
const file = join(t.testdir({ 'waypost.yml': eurekaSettings }), 'waypost.yml');
const registry = ownedBy(t, waypost(['registry', '--port', port, '--dns-port', dnsPort, '--config', file]));
await registry.printed(new RegExp(`for DNS on port ${dnsPort}`));
const startingSpring = startSpringService('spring', `${url}/eureka`, {
  quickStart: true,
  properties: { 'eureka.instance.instance-id': 'spring-1' },
});

async function outputOf(command, ...args) {
  const program = new Program(command, args);
  if ((await program.exited) !== 0) throw new Error(`${command} failed:\n${program.output}`);
  return program.output.trim();
}
const dig = (...args) => outputOf('dig', '@127.0.0.1', '-p', dnsPort, ...args);
const addressesOf = (service) => dig('+short', `${service}.waypost.internal`);

t.test("Python's own server is found with no sidecar", async (t) => {
  const pythonPort = await freePort();
  const args = ['-u', '-m', 'http.server', '--bind', '127.0.0.1', pythonPort];
  const python = ownedBy(t, new Program('python3', args, { cwd: t.testdir() }));
  await python.printed(/Serving HTTP/);
  await outputOf(
    'sh',
    '-ec',
    adapted(example(CHECKS, 'Register with a check'), { 8761: port, 8000: pythonPort }),
  );
  await python.printed(/("GET \/ HTTP\/1.1" 200[\s\S]*){2}/);
  t.notMatch(python.output, 'Traceback', 'a probe leaves it nothing to complain of');
  const lookUps = adapted(example('docs/dns.md', 'Look up a service'), { 8600: dnsPort, orders: 'files' });
  t.equal(
    await outputOf('sh', '-ec', lookUps),
    `127.0.0.1\n1 1 ${pythonPort} 127-0-0-1.addr.waypost.internal.`,
  );

  await python.stop('SIGKILL');
  t.ok(await eventually(async () => (await addressesOf('files')) === ''), 'and is gone when it is killed');
  const status = waypost(['status', 'files', '--registry', url]);
  await status.exited;
  t.match(status.output, /DOWN .* ago \(GET \/\) .*its check failed: the connection was refused/);
});

t.test('a redis-server is declared, and the registry follows its file', async (t) => {
  const redis = await RedisServer.start();
  t.teardown(() => redis.close());
  const declared = adapted(example(CHECKS, 'Declare instances that should stay'), { 6379: redis.port });
  const isListed = (wanted) => eventually(async () => (await addressesOf('cache')) === wanted);
  writeFileSync(file, declared);
  t.ok(await isListed('127.0.0.1'));
  await redis.kill();
  t.ok(await isListed(''));
  await redis.restart();
  t.ok(await isListed('127.0.0.1'));

  writeFileSync(file, declared.replace('tcp: true', 'tcp: maybe'));
  await registry.printed(/stay as they were.*check\.tcp/s);
  t.equal(await addressesOf('cache'), '127.0.0.1', 'a mistake changes nothing');
  writeFileSync(file, eurekaSettings);
  registry.child.kill('SIGHUP');
  t.ok(await eventually(async () => (await dig('cache.waypost.internal')).includes('NXDOMAIN')));
});

t.test('dig reads large, negative and refused answers', async (t) => {
  for (let n = 0; n < 100; n++) await node.register('many', `i${n}`, { host: `127.0.1.${n + 1}` });
  const name = 'MANY.waypost.internal';
  t.match(await dig('+noedns', '+ignore', name), /flags: qr aa tc rd;/);
  t.match(await dig('+noedns', name), /ANSWER: 100,[\s\S]*\(TCP\)/);
  t.match(await dig('+bufsize=4096', name), /ANSWER: 100,[\s\S]*\(UDP\)/);
  t.match(await dig('+tcp', name, 'SRV'), /ANSWER: 100, AUTHORITY: 0, ADDITIONAL: 101/);
  t.match(await dig(name, 'AAAA'), /NOERROR[\s\S]*ANSWER: 0[\s\S]*waypost.internal.\s+2\s+IN\s+SOA/);
  t.match(await dig('+edns=1', '+noednsnegotiation', name), 'BADVERS');
  t.match(await dig('example.test'), 'REFUSED');
});

t.test('an unmodified HAProxy follows instances through DNS alone', async (t) => {
  const front = await freePort();
  const settings = adapted(example('docs/dns.md', 'Put HAProxy in front'), { 8600: dnsPort, 8080: front });
  const folder = t.testdir({ 'haproxy.cfg': settings });
  ownedBy(t, new Program('/usr/sbin/haproxy', ['-db', '-f', join(folder, 'haproxy.cfg')]));
  const add = async (id, more) => {
    const server = await startServer(t, (_request, response) => response.end(id), more?.listen);
    await node.register('orders', id, { host: server.host, port: server.port, ...more?.record });
  };
  const serves = (wanted) =>
    eventually(async () => {
      const answers = [];
      for (let call = 0; call < 8; call++) answers.push(await getText(`http://127.0.0.1:${front}/`));
      return (
        answers
          .map((text) => (text.includes('503') ? '-' : text))
          .sort()
          .join('') === wanted
      );
    }, 20_000);
  await add('a');
  t.ok(await serves('aaaaaaaa'));
  await add('b', { record: { weight: 768 }, listen: { host: '127.0.0.2' } });
  t.ok(await serves('aabbbbbb'), 'by weight');
  await node.override('orders', 'a', 'OUT_OF_SERVICE');
  t.ok(await serves('bbbbbbbb'));
  await node.cancel('orders', 'b');
  t.ok(await serves('--------'), 'down to none');
  await node.cancel('orders', 'a');
  await add('c');
  t.ok(await serves('cccccccc'), 'and back');
});

t.test("with checkEureka, a killed Spring service is DOWN in Eureka's listing within 5 s", async (t) => {
  const { program } = await startingSpring;
  ownedBy(t, program);
  const eureka = new EurekaApi(`${url}/eureka`);
  const listed = async () => (await eureka.list()).find(({ instanceId }) => instanceId === 'spring-1');
  await eventually(async () => (await listed())?.status === 'UP');
  t.equal((await listed()).leaseInfo.durationInSecs, 90);
  const killedAtMs = performance.now();
  await program.stop('SIGKILL');
  await until(async () => (await listed()).status === 'DOWN', { intervalMs: 50 });
  const tookMs = Math.round(performance.now() - killedAtMs);
  t.ok(tookMs < 5000, `${tookMs} ms`);
});

t.test("a change to the declared instances is rolled out over a cluster's nodes", async (t) => {
  const redis = await RedisServer.start();
  t.teardown(() => redis.close());
  const declared = (weight, ...ids) => ({ s: ids.map((id) => ({ id, host: '127.0.0.1', port: 1, weight })) });
  const start = (services) => startNode(t, { redis: redis.url, services });
  const [one, two] = await Promise.all([start(declared(1, 'a', 'b')), start(declared(1, 'a', 'b'))]);
  const bare = await start({});
  const startedAtMs = performance.now();
  const watch = await bare.watch();
  one.declare(declared(2, 'a'));
  await until(async () => (await two.get('s', 'a')).weight === 2);
  // A node hears the others out for 2 s before it removes anything, and nothing shows that it has not.
  await until(() => performance.now() - startedAtMs > 3000);
  t.equal(await bare.summary(), 's/a=UP s/b=UP', 'an instance stays while any node declares it');
  t.equal((await one.get('s', 'a')).weight, 2, 'and the latest change holds');
  two.declare(declared(2, 'a'));
  await until(async () => (await bare.summary()) === 's/a=UP');
  const removed = watch.events().filter(({ name }) => name === 'remove');
  t.strictSame(
    removed.map(({ data }) => data.id),
    ['b'],
    'no other left, even for a moment',
  );
  watch.drop();
});

t.test('check finds what would stop the registry, and settings that cancel each other', async (t) => {
  const db = { host: '127.0.0.1', port: 1, check: { tcp: true } };
  const check = async (registry) => {
    const folder = t.testdir({ 'waypost.json': JSON.stringify({ registry }) });
    const program = waypost(['check', join(folder, 'waypost.json')]);
    return `${await program.exited} ${program.output}`;
  };
  t.match(await check({ services: { 'a/b': db } }), /^2 .*registry.services.a\/b: .*slash/);
  t.match(await check({ services: { db, DB: db } }), /^2 .*declared twice/);
  const access = { accounts: { ops: { token: 'x' } } };
  t.match(
    await check({ checks: false, checkEureka: true, services: { db }, dns: true, access }),
    /^0 .*registry.services.*checkEureka.*registry.dns.allow is empty.*3 warnings/s,
  );
});
