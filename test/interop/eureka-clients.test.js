import { fileURLToPath } from 'node:url';
import t from 'tap';
import { register } from 'waypost/client';
import { startGateway } from 'waypost/gateway';
import { freePort, Program } from '#harness/processes.js';
import { startSpringService } from '#harness/spring.js';
import { adapted, example } from '../support/docs.js';
import { startEurekaRegistry } from '../support/eureka.js';
import { memoryLogger } from '../support/log.js';
import { startServer } from '../support/servers.js';
import { eventually, getJson, getText, ownedBy } from './peers/support.js';

t.setTimeout(300_000);
const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const logger = memoryLogger();
const port = await freePort();
let registry = await startEurekaRegistry(t, { port });
const { api } = registry;

const LEASE_SECONDS = 6;
const script = (command, file, service) => {
  const program = ownedBy(t, new Program(command, [path(file), api.url, service, 'orders']));
  const sees = () => JSON.parse([...program.output.matchAll(/^sees (\[.*\])$/gm)].at(-1)[1]);
  return { service, program, sees };
};
const spring = await startSpringService('spring', api.url, {
  quickStart: true,
  properties: {
    'eureka.instance.instance-id': 'spring-1',
    'eureka.instance.lease-renewal-interval-in-seconds': 1,
    'eureka.instance.lease-expiration-duration-in-seconds': LEASE_SECONDS,
    'eureka.client.registry-fetch-interval-seconds': 1,
    'spring.cloud.loadbalancer.cache.enabled': false,
  },
});
const clients = [
  {
    service: 'spring',
    program: ownedBy(t, spring.program),
    sees: () => getJson(`${spring.url}/instances/orders`),
  },
  script(process.execPath, 'peers/node/client.js', 'node'),
  script(path('../../.cache/python/bin/python'), 'peers/python/client.py', 'python'),
];

const recordOf = ({ service }) => api.instance(service, `${service}-1`);

/** Makes one assertion for each client, once `check` holds for it. */
async function eachClient(t, what, check) {
  const results = clients.map((client) => [
    client,
    eventually(() => check(client)).then(Boolean, () => false),
  ]);
  for (const [{ service, program }, result] of results) {
    t.ok(await result, `${service} ${what}`, { output: program.output.slice(-2000) });
  }
}

const eachSees = (t, ids) =>
  eachClient(t, `sees [${ids}]`, async ({ sees }) => String((await sees()).sort()) === String(ids));

async function startOrders(id) {
  const { server } = await startServer(t, (_request, response) => response.end(`hello from ${id}`));
  const registration = await register({ registry: registry.url, service: 'orders', id, server, logger });
  t.teardown(() => registration.close());
  return registration;
}

t.test('each real client registers', (t) =>
  eachClient(t, 'is UP', async (client) => (await recordOf(client))?.status === 'UP'),
);

t.test('each sees native instances come and go', async (t) => {
  await startOrders('a');
  await eachSees(t, ['a']);
  const second = await startOrders('b');
  await eachSees(t, ['a', 'b']);
  await api.send('PUT', 'apps/ORDERS/b/status?value=OUT_OF_SERVICE');
  await eachSees(t, ['a']);
  await api.send('DELETE', 'apps/ORDERS/b/status');
  await eachSees(t, ['a', 'b']);
  await second.close();
  await eachSees(t, ['a']);
});

t.test('each outlives its lease by renewing, not by registering again', (t) =>
  eachClient(t, 'renews', async (client) => {
    const { leaseInfo } = await recordOf(client);
    return leaseInfo.lastRenewalTimestamp - leaseInfo.registrationTimestamp > LEASE_SECONDS * 1000;
  }),
);

t.test('Spring calls a Node service by name, and the gateway routes to Spring', async (t) => {
  t.equal(await getText(`${spring.url}/call/orders`), 'hello from a');
  const gateway = await startGateway({
    registry: registry.url,
    port: 0,
    admin: { port: 0 },
    logger,
  });
  t.teardown(() => gateway.close());
  t.equal(await getText(`${gateway.url}/spring/hello`), 'hello from spring');
  t.equal(await getText(`${gateway.url}/spring/call/orders`), 'hello from a');
});

t.test('Prometheus lists the targets', async (t) => {
  // Every target is dropped after discovery, since two of the clients advertise ports that nobody opened.
  const drop = [{ source_labels: ['__address__'], regex: '.*', action: 'drop' }];
  const job = {
    job_name: 'eureka',
    eureka_sd_configs: [{ server: `${api.url}/`, refresh_interval: '1s' }],
    relabel_configs: drop,
  };
  const folder = t.testdir({ 'prometheus.yml': JSON.stringify({ scrape_configs: [job] }) });
  const address = `127.0.0.1:${await freePort()}`;
  const flags = [
    `--config.file=${folder}/prometheus.yml`,
    `--storage.tsdb.path=${folder}/data`,
    `--web.listen-address=${address}`,
  ];
  const prometheus = ownedBy(t, new Program('prometheus', flags));
  const targets = await eventually(async () => {
    const { droppedTargets } = (await getJson(`http://${address}/api/v1/targets`)).data;
    return droppedTargets.length === 4 && droppedTargets.map(({ discoveredLabels }) => discoveredLabels);
  });
  await prometheus.stop();
  const labels = Object.fromEntries(targets.map((target) => [target.__meta_eureka_app_name, target]));
  t.has(labels, {
    NODE: { __address__: '127.0.0.1:9001' },
    ORDERS: { __meta_eureka_app_instance_id: 'a', __meta_eureka_app_instance_status: 'UP' },
    PYTHON: { __meta_eureka_app_instance_metadata_build__tag: 'r7' },
    SPRING: { __address__: `127.0.0.1:${spring.port}` },
  });
});

t.test('each survives a restart of the registry', async (child) => {
  await registry.close();
  await eachClient(child, 'notices the outage', ({ program }) =>
    /refused|connection attempts failed/i.test(program.output),
  );
  registry = await startEurekaRegistry(t, { port });
  await eachClient(child, 'is back', async (client) => (await recordOf(client))?.status === 'UP');
  await startOrders('c');
  await eachSees(child, ['a', 'c']);
});

t.test('each deregisters when it stops', async (t) => {
  await Promise.all(clients.map(({ program }) => program.stop()));
  const removed = (await api.list('apps/delta')).filter(({ actionType }) => actionType === 'DELETED');
  for (const { service } of clients) {
    const { leaseInfo } = removed.find(({ instanceId }) => instanceId === `${service}-1`) ?? {};
    const silenceMs = leaseInfo?.evictionTimestamp - leaseInfo?.lastRenewalTimestamp;
    t.ok(silenceMs < LEASE_SECONDS * 1000, `${service} left before its lease ran out`);
  }
  t.same(await api.ids(), ['a', 'c']);
});

t.test("the migration page's examples run", async (t) => {
  const run = async (heading, index, command, ...flags) => {
    const code = adapted(example('docs/migrating-from-eureka.md', heading, index), { 8761: port });
    const program = new Program(command, [...flags, code], { cwd: path('../..') });
    t.equal(await program.exited, 0, heading);
    return program.output;
  };
  t.match(await run('Replace the server', 1, 'sh', '-ec'), '"instanceId":"cart-1"');
  t.match(
    await run('Keep the Eureka server', 0, process.execPath, '--input-type=module', '-e'),
    'port: 3001',
  );
});
