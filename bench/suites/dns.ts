import { execFileSync } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import packets from 'dns-packet';
import { freePort, type Program } from '../../harness/processes.js';
import { judge, printTable } from '../measure/report.js';
import { figure, median, withSpread } from '../measure/statistics.js';
import { CORE, processorSeconds, type Scene } from '../scene/scene.js';
import { enlist, inBulk, runRegistry, send } from '../scene/waypost.js';

const SERVICES = 100;
/** As many as Consul puts in a plain UDP answer, so that both give all. */
const INSTANCES_EACH = 3;
const OPEN_QUERIES = 32;
const SECONDS = 5;
const ROUNDS = 3;
const RESPONSE_CODE_AND_TRUNCATION = 0x020f;

interface NameServer {
  readonly name: string;
  readonly program: Program;
  readonly port: number;
  readonly domain: string;
}

const member = (n: number): { service: string; id: string; host: string; port: number } => ({
  service: `service-${n % SERVICES}`,
  id: `i${n}`,
  host: `127.1.${n % SERVICES}.${1 + Math.floor(n / SERVICES)}`,
  port: 8080,
});

async function startWaypost(scene: Scene): Promise<NameServer> {
  const port = await freePort();
  const registry = await runRegistry(scene, CORE.measured, { flags: ['--dns-port', port] });
  await inBulk(SERVICES * INSTANCES_EACH, (n) => {
    const { service, ...instance } = member(n);
    return enlist(registry, service, instance);
  });
  return { name: 'Waypost', program: registry.program, port, domain: 'waypost.internal' };
}

/** One agent that is its own server, in memory and on loopback. */
async function startConsul(scene: Scene, name: string, dnsConfig: object): Promise<NameServer> {
  const [dns, http, server, lan] = [await freePort(), await freePort(), await freePort(), await freePort()];
  const settings = {
    ports: { dns, http, server, serf_lan: lan, serf_wan: -1, grpc: -1 },
    bind_addr: '127.0.0.1',
    client_addr: '127.0.0.1',
    disable_update_check: true,
    // Dev mode would log each query.
    log_level: 'info',
    dns_config: dnsConfig,
  };
  const file = scene.write(`consul-${dns}.json`, JSON.stringify(settings));
  const program = scene.start(CORE.measured, ['consul', 'agent', '-dev', '-config-file', file]);
  await program.printed(/Synced node info/, 60_000);
  await inBulk(SERVICES * INSTANCES_EACH, (n) => {
    const { service, id, host, port } = member(n);
    const entry = { Node: id, Address: host, Service: { Service: service, Port: port } };
    return send('PUT', `http://127.0.0.1:${http}/v1/catalog/register`, entry);
  });
  return { name, program, port: dns, domain: 'service.consul' };
}

/** Keeps a number of queries open over UDP. Only an answer with every instance counts. */
async function ask(
  server: NameServer,
  type: 'A' | 'SRV',
): Promise<{ rate: number; busy: number; wrong: number }> {
  const queries = Array.from({ length: SERVICES }, (_, id) =>
    packets.encode({ id, questions: [{ type, name: `service-${id}.${server.domain}` }] }),
  );
  const socket = createSocket('udp4');
  socket.connect(server.port, '127.0.0.1');
  await once(socket, 'connect');
  const counts = { sent: 0, right: 0, wrong: 0 };
  const next = (): void => socket.send(queries[counts.sent++ % SERVICES] ?? '');
  socket.on('message', (reply) => {
    const isWhole = (reply.readUInt16BE(2) & RESPONSE_CODE_AND_TRUNCATION) === 0;
    counts[isWhole && reply.readUInt16BE(6) === INSTANCES_EACH ? 'right' : 'wrong']++;
    next();
  });
  const [startMs, startSeconds] = [performance.now(), processorSeconds(server.program)];
  for (let open = 0; open < OPEN_QUERIES; open++) next();
  await delay(SECONDS * 1000);
  socket.close();
  const seconds = (performance.now() - startMs) / 1000;
  const busy = (100 * (processorSeconds(server.program) - startSeconds)) / seconds;
  return { rate: counts.right / seconds, busy, wrong: counts.wrong };
}

/** Needs `consul` on the PATH. */
export async function besideConsul(scene: Scene): Promise<void> {
  console.log(execFileSync('consul', ['version'], { encoding: 'utf8' }).split('\n')[0]);
  const servers = [
    await startWaypost(scene),
    await startConsul(scene, 'Consul', {}),
    await startConsul(scene, 'Consul, with use_cache', { use_cache: true }),
  ];
  let wrong = 0;
  for (const type of ['A', 'SRV'] as const) {
    const runs = servers.map((server) => ({ server, results: [] as { rate: number; busy: number }[] }));
    // The first round warms each up.
    for (let round = 0; round <= ROUNDS; round++) {
      for (const { server, results } of runs) {
        const result = await ask(server, type);
        wrong += result.wrong;
        if (round > 0) results.push(result);
      }
    }
    printTable(
      `${type} queries over UDP, ${SERVICES} services of ${INSTANCES_EACH} instances`,
      ['Server', 'Answers/s', 'Core, %'],
      runs.map(({ server, results }) => [
        server.name,
        withSpread(results.map(({ rate }) => rate)),
        figure(median(results.map(({ busy }) => busy))),
      ]),
    );
  }
  judge('Every answer whole', `${wrong} were not`, wrong === 0);
}
