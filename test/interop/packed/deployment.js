// Follows docs/deploying.md with the examples of an installed package.
import { generateKeyPairSync } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseEnv } from 'node:util';
import { parseAllDocuments } from 'yaml';
import { freePort, Program } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { adapted, example } from '../../support/docs.js';
import { send } from '../../support/gateway.js';
import { Cluster } from './cluster.js';
import { run, runWith, TOOLS_BIN } from './install.js';
import { PodNetwork } from './pods.js';

const PATIENT = { timeoutMs: 90_000, intervalMs: 250 };
const documented = (heading, index) => example('docs/deploying.md', heading, index);

export async function testDeployment(t, installed) {
  const folder = join(installed, 'examples/deploy');
  await run(installed, 'sh', '-ec', documented('Make the secrets'));
  await t.test('a Kubernetes API server accepts the manifests', (t) => applyToApiServer(t, folder));
  await t.test('the manifests’ pods start in any order, and roll with no failed request', (t) =>
    roll(t, installed, folder),
  );
  await t.test('the Compose file is valid, and its services start, serve and stop', (t) =>
    compose(t, installed, folder),
  );
  await t.test('the systemd units’ commands serve the sample', (t) => units(t, installed, folder));
}

/** Runs "Check it" against these addresses. */
async function checkIt(t, folder, gateway, registry) {
  await until(async () => (await fetch(`http://${gateway}:8080/orders/items/1`)).ok, PATIENT);
  const script = adapted(documented('Check it'), { '127.0.0.1': gateway });
  const PATH = `${join(folder, '../../../.bin')}:${process.env.PATH}`;
  const env = { PATH, no_proxy: '*', WAYPOST_REGISTRY_URL: `http://${registry}:8761` };
  t.match(
    (await runWith(env, folder, 'sh', '-ec', script)).stdout,
    /^\{"status":"UP"\}\{"id":"1"\}.*orders/s,
  );
  t.equal((await fetch(`http://${registry}:8761/v1/services`)).status, 401, 'the registry wants a token');
}

async function applyToApiServer(t, folder) {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const cwd = t.testdir({
    'key.pem': privateKey.export({ type: 'pkcs1', format: 'pem' }),
    tokens: 'test,admin,1,system:masters\n',
  });
  const [store, peers, port] = [
    `http://127.0.0.1:${await freePort()}`,
    `http://127.0.0.1:${await freePort()}`,
    await freePort(),
  ];
  const start = (command, flags) => {
    const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
    return new Program(join(TOOLS_BIN, command), args, { cwd });
  };
  const servers = [
    start('etcd', { 'listen-client-urls': store, 'advertise-client-urls': store, 'listen-peer-urls': peers }),
    start('kube-apiserver', {
      'etcd-servers': store,
      'bind-address': '127.0.0.1',
      'advertise-address': '127.0.0.1',
      'endpoint-reconciler-type': 'none',
      'secure-port': port,
      'cert-dir': '.',
      'token-auth-file': 'tokens',
      'service-cluster-ip-range': '10.0.0.0/24',
      'service-account-issuer': 'test',
      'service-account-key-file': 'key.pem',
      'service-account-signing-key-file': 'key.pem',
    }),
  ];
  t.teardown(() => Promise.all(servers.map((server) => server.stop('SIGKILL'))));
  const cluster = { server: `https://127.0.0.1:${port}`, 'certificate-authority': 'apiserver.crt' };
  const config = {
    clusters: [{ name: 'test', cluster }],
    users: [{ name: 'test', user: { token: 'test' } }],
    contexts: [{ name: 'test', context: { cluster: 'test', user: 'test' } }],
    'current-context': 'test',
  };
  writeFileSync(join(cwd, 'config'), JSON.stringify(config));
  const kubectl = (...args) =>
    runWith({ KUBECONFIG: join(cwd, 'config'), HOME: cwd }, folder, join(TOOLS_BIN, 'kubectl'), ...args);
  await until(() => kubectl('get', '--raw', '/readyz'), { ...PATIENT, intervalMs: 500 });

  const [, ...apply] = documented('On Kubernetes').split('\n')[0].split(' ');
  const { stdout, stderr } = await kubectl(...apply, '--validate=strict');
  t.equal(stderr, '', 'with no warning, such as one of pod security');
  t.match(stdout, 'statefulset.apps/waypost-registry created');

  const gateway = readFileSync(join(folder, 'kubernetes/gateway.yaml'), 'utf8');
  for (const [slip, refusal] of [
    [{ readinessProbe: 'readynessProbe' }, /unknown field/],
    [{ 'runAsNonRoot: true': 'runAsNonRoot: false' }, /PodSecurity/],
  ]) {
    writeFileSync(join(cwd, 'slip.yaml'), adapted(gateway, slip));
    const flags = ['--namespace=waypost', '--validate=strict', '--warnings-as-errors'];
    await t.rejects(
      kubectl('apply', ...flags, '--filename', join(cwd, 'slip.yaml')),
      refusal,
      'and would refuse a slip',
    );
  }
}

/** Callers that keep their connections, each of which stays with the pod that it first reached. */
function startLoad(cluster) {
  const agent = new Agent({ keepAlive: true });
  let turn = 0;
  agent.createConnection = () => {
    const endpoints = cluster.endpoints('waypost-gateway');
    return connect(endpoints[turn++ % endpoints.length]);
  };
  const post = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"item":"kettle"}' };
  const calls = [
    ['/orders/items/1', { agent }],
    ['/orders/items', { agent, ...post }],
    ['/python/report', { agent }],
  ];
  const outcome = { served: 0, failures: [] };
  let isOver = false;
  const callers = [...calls, ...calls].map(async ([path, options]) => {
    while (!isOver) {
      const { status, text } = await send('http://127.0.0.1', path, options).catch((error) => ({
        text: error.message,
      }));
      if (status < 300) outcome.served++;
      else outcome.failures.push(`${path}: ${status} ${text}`);
      await sleep(20);
    }
  });
  return async () => {
    isOver = true;
    await Promise.all(callers);
    agent.destroy();
    return outcome;
  };
}

async function roll(t, installed, folder) {
  const { stdout } = await run(folder, join(TOOLS_BIN, 'kubectl'), 'kustomize');
  const network = new PodNetwork(t, installed);
  const cluster = new Cluster(
    parseAllDocuments(stdout).map((document) => document.toJS()),
    network,
  );
  await cluster.apply();
  await checkIt(
    t,
    folder,
    cluster.pods('waypost-gateway')[0].address,
    cluster.pods('waypost-registry')[0].address,
  );
  t.strictSame(cluster.pods('python')[0].listeners.sort(), ['0.0.0.0:8000', '127.0.0.1:5678']);
  for (const { address } of cluster.pods('waypost-gateway')) {
    await until(async () => (await fetch(`http://${address}:8080/python/report`)).ok, PATIENT);
  }

  const stopLoad = startLoad(cluster);
  const rolled = cluster.workloads.filter(({ metadata }) => metadata.name !== 'redis');
  const rolling = Promise.all(rolled.map((workload) => cluster.roll(workload)));
  const { served, failures } = await rolling.then(stopLoad, stopLoad);
  await rolling;
  t.comment(`${served} requests were served during the roll`);
  t.ok(served > 100);
  t.strictSame(failures.slice(0, 10), []);
  t.match(cluster.endings, { length: 11 });
  t.strictSame(
    cluster.endings.filter((ending) => !ending.endsWith(': 0')),
    [],
    'each exits by itself',
  );
  t.strictSame(network.complaints(), []);
}

async function compose(t, installed, folder) {
  const { stdout, stderr } = await run(
    folder,
    join(TOOLS_BIN, 'docker-compose'),
    'config',
    '--format',
    'json',
  );
  t.equal(stderr, '');
  const { services } = JSON.parse(stdout);
  const network = new PodNetwork(t, installed);
  const starts = new Map();
  const started = [];
  const up = (name) => starts.get(name) ?? starts.set(name, start(name)).get(name);
  async function start(name) {
    const {
      image,
      command,
      environment,
      volumes = [],
      depends_on = {},
      network_mode,
      deploy,
    } = services[name];
    await Promise.all(Object.keys(depends_on).map(up));
    const files = Object.fromEntries(volumes.map(({ source, target }) => [target, readFileSync(source)]));
    const pods = network_mode
      ? await up(network_mode.replace('service:', ''))
      : Array.from({ length: deploy?.replicas ?? 1 }, () => network.addPod(name));
    network.name(name, pods[0].address);
    const containers = pods.map((pod) => pod.start({ image, args: command, env: environment, files }));
    for (const { isHealthy } of containers) await until(isHealthy, { ...PATIENT, intervalMs: 500 });
    started.push(...containers.map(({ program }) => ({ name, program })));
    return pods;
  }
  await Promise.all(Object.keys(services).map(up));
  const [[gateway], [registry]] = [await up('gateway'), await up('registry-1')];
  await checkIt(t, folder, gateway.address, registry.address);
  await until(async () => (await fetch(`http://${gateway.address}:8080/python/report`)).ok, PATIENT);
  // The gateway's delay is tried in the roll.
  for (const { name, program } of started.filter(({ name }) => name !== 'gateway').reverse()) {
    t.equal(await program.stop(), 0, `${name} stops`);
  }
  t.strictSame(network.complaints(), []);
}

async function units(t, installed, folder) {
  const network = new PodNetwork(t, installed);
  network.images.vm = { env: {}, entrypoint: [], cmd: [], healthCheck: [] };
  const vm = network.addPod('vm');
  const read = (file) => readFileSync(join(folder, file), 'utf8');
  for (const name of ['registry', 'gateway']) {
    const args = /^ExecStart=(.*)$/m.exec(read(`systemd/waypost-${name}.service`))[1].split(' ');
    vm.start({
      image: 'vm',
      args,
      env: parseEnv(read('.env')),
      files: { [`/etc/waypost/${name}.yml`]: read(`${name}.yml`) },
    });
  }
  const sample = adapted(documented('On a VM', 1), { ' node ': ' exec node ' });
  vm.start({ image: 'vm', args: ['sh', '-ec', `cd ${folder}\n${sample}`] });
  await checkIt(t, folder, vm.address, vm.address);
  t.strictSame(network.complaints(), []);
}
