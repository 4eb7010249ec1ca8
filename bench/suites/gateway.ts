import { freePort } from '../../harness/processes.js';
import { startSpringGateway } from '../../harness/spring.js';
import { pinnedTo, runEureka, springRegistration } from '../measure/eureka.js';
import { startNginxGateway, startUpstream, type Upstream } from '../measure/nginx.js';
import { judge, printTable } from '../measure/report.js';
import { type Contender, compare, underWrk, WARM_UP_SECONDS } from '../measure/rounds.js';
import { SMALL, startShopGateway } from '../measure/shop-gateway.js';
import { figure } from '../measure/statistics.js';
import type { Load } from '../measure/wrk.js';
import { answering, benchProgram, CORE, residentMegabytes, type Scene } from '../scene/scene.js';
import { type Server, send } from '../scene/waypost.js';

const POST_1KB = `wrk.method = "POST"; wrk.headers["Content-Type"] = "application/json"
  wrk.body = '"' .. string.rep("x", 1022) .. '"'`;

async function startFastifyProxy(scene: Scene, upstream: Upstream): Promise<Server> {
  const port = await freePort();
  const origin = `http://${upstream.hosts[0]}:${upstream.port}`;
  const program = scene.start(CORE.measured, benchProgram('fastify-proxy', port, origin));
  const url = `http://127.0.0.1:${port}`;
  await answering(url + SMALL);
  return { program, url };
}

export async function besideFastifyProxy(scene: Scene): Promise<void> {
  const upstream = await startUpstream(scene, 1);
  const waypost = await startShopGateway(scene, upstream);
  const fastify = await startFastifyProxy(scene, upstream);
  const measure = async (title: string, load: Load, leastRatio: number): Promise<[number, number]> => {
    const ours = underWrk(scene, 'Waypost', { ...load, url: waypost.url + load.url });
    const theirs = underWrk(scene, '@fastify/http-proxy', { ...load, url: fastify.url + load.url });
    const of = await compare(title, [ours, theirs]);
    const ratio = of(ours).perSecond / of(theirs).perSecond;
    judge(
      `${title}, ${leastRatio} times @fastify/http-proxy or more`,
      `${figure(ratio)} times`,
      ratio >= leastRatio,
    );
    return [of(ours).p99Ms, of(theirs).p99Ms];
  };
  const [ourP99, theirP99] = await measure('Small responses', { url: SMALL }, 1.5);
  judge('A lower p99', `${figure(ourP99)} ms against ${figure(theirP99)}`, ourP99 < theirP99);
  await measure('1 kB POST', { url: SMALL, script: POST_1KB }, 1);
  await measure('64 kB responses', { url: '/shop/large' }, 1);
}

export async function besideSpringAndNginx(scene: Scene): Promise<void> {
  const upstream = await startUpstream(scene, 1);
  const waypost = await startShopGateway(scene, upstream);
  const nginxPort = await freePort();
  const nginx = {
    program: startNginxGateway(scene, nginxPort, upstream),
    url: `http://127.0.0.1:${nginxPort}`,
  };
  const eureka = await runEureka(scene, CORE.load);
  const registration = springRegistration('shop', 'shop-1', upstream.hosts[0] ?? '', upstream.port);
  await send('POST', `${eureka.url}/eureka/apps/SHOP`, registration);
  const spring = await startSpringGateway(`${eureka.url}/eureka/`, pinnedTo(CORE.measured));
  scene.adopt(spring.program);
  await answering(spring.url + SMALL);

  const ours = underWrk(scene, 'Waypost', { url: waypost.url + SMALL });
  const jvm = underWrk(scene, 'Spring Cloud Gateway', { url: spring.url + SMALL }, WARM_UP_SECONDS.jvm);
  const native = underWrk(scene, 'nginx', { url: nginx.url + SMALL });
  const of = await compare('Small responses', [ours, jvm, native]);
  const memory = [waypost, spring, nginx].map(({ program }) => residentMegabytes(program));
  printTable(
    'Resident memory after the last round, MB',
    [ours.name, jvm.name, native.name],
    [memory.map(figure)],
  );
  const ratio = of(ours).perSecond / of(jvm).perSecond;
  judge('Ahead of Spring Cloud Gateway', `${figure(ratio)} times`, ratio > 1);
  const share = residentMegabytes(waypost.program) / residentMegabytes(spring.program);
  judge('In a third of its memory', `${figure(share)} of it`, share <= 1 / 3);
  console.log(`       Against nginx: ${figure(of(ours).perSecond / of(native).perSecond)} of its rate`);
}

export async function atScale(scene: Scene): Promise<void> {
  const upstream = await startUpstream(scene, 1000);
  const fleet = async (instances: number, services: number): Promise<Contender> => {
    const { url } = await startShopGateway(scene, upstream, { instances, services });
    return underWrk(scene, `${figure(services)} services, ${figure(instances)} instances`, {
      url: url + SMALL,
    });
  };
  const small = await fleet(3, 10);
  const large = [await fleet(3, 10_000), await fleet(1000, 10)];
  const of = await compare('Small responses, by the size of the fleet', [small, ...large]);
  for (const contender of large) {
    const ratio = of(contender).perSecond / of(small).perSecond;
    judge(`${contender.name}, within 10%`, `${figure(ratio)} of the rate`, ratio >= 0.9);
  }
}
