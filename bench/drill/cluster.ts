import { setTimeout as delay } from 'node:timers/promises';
import { Link, RedisServer, startSentinelGroup } from '../../harness/redis.js';
import { until } from '../../harness/until.js';
import { ClusterStage, LEASE_MS, SERVICE } from './cluster-stage.js';
import { underLoad } from './load.js';
import type { DrillResult } from './stage.js';

const NODES = [0, 1, 2];
const FAULT_MS = LEASE_MS + 2_000;
const AGREEMENT_MS = 5_000;
const CHURN_INTERVAL_MS = 300;
const CHURNED_LIFE_MS = 1_000;

/** Breaks something, and resolves at the moment it is healed. */
type Fault = () => Promise<unknown>;

let churned = 0;

/** Starts short-lived instances on each node in turn. The result stops that, and counts them. */
function startChurn(stage: ClusterStage): () => Promise<number> {
  const live = async (number: number): Promise<void> => {
    const stop = await stage.startInstance(`churn-${number}`, number % NODES.length);
    await delay(CHURNED_LIFE_MS);
    await stop();
  };
  const lives: Promise<void>[] = [];
  const timer = setInterval(() => lives.push(live(++churned)), CHURN_INTERVAL_MS);
  return async () => {
    clearInterval(timer);
    return (await Promise.all(lives)).length;
  };
}

async function drill(stage: ClusterStage, name: string, fault: Fault): Promise<DrillResult> {
  const evictedAlive = (): number => stage.evicted().filter((id) => id.startsWith('steady')).length;
  const evictedBefore = evictedAlive();
  let agreedMs = Infinity;
  let lives = 0;
  const samples = await underLoad(stage.gatewayUrl, SERVICE, ['GET'], async () => {
    const stopChurn = startChurn(stage);
    await delay(CHURNED_LIFE_MS);
    await fault();
    const healedAtMs = performance.now();
    if (await until(() => stage.agrees(), { intervalMs: 50 }).catch(() => false)) {
      agreedMs = Math.round(performance.now() - healedAtMs);
    }
    // A wrong eviction could also come one lease after healing.
    [lives] = await Promise.all([stopChurn(), delay(LEASE_MS + 500)]);
  });
  const failed = samples.filter(({ status }) => status !== 200).length;
  const evicted = evictedAlive() - evictedBefore;
  return {
    name: `Cluster of three, ${name}`,
    passed: samples.length > 0 && failed === 0 && evicted === 0 && agreedMs <= AGREEMENT_MS,
    counts:
      `${samples.length} requests, ${failed} failed; ${lives} instances came and went, ` +
      `${evicted} live ones evicted; nodes agreed ${agreedMs} ms after healing`,
  };
}

async function* drillCluster(
  redisUrls: readonly string[],
  faultsOf: (stage: ClusterStage) => Record<string, Fault>,
): AsyncIterable<DrillResult> {
  const stage = new ClusterStage();
  let stops: (() => Promise<void>)[] = [];
  try {
    await stage.open(redisUrls);
    stops = await Promise.all(NODES.map((home) => stage.startInstance(`steady-${home}`, home)));
    await until(async () => (await stage.agrees()) && (await fetch(`${stage.gatewayUrl}/${SERVICE}`)).ok);
    for (const [name, fault] of Object.entries(faultsOf(stage))) yield await drill(stage, name, fault);
  } finally {
    await Promise.all(stops.map((stop) => stop()));
    await stage.scene.close();
  }
}

function lasting(begin: () => unknown, heal: () => unknown): Fault {
  return async () => {
    await begin();
    await delay(FAULT_MS);
    await heal();
  };
}

async function* onOneRedis(): AsyncIterable<DrillResult> {
  const redis = await RedisServer.start();
  const link = await Link.to(redis.port);
  try {
    yield* drillCluster([`redis://127.0.0.1:${link.port}`, redis.url, redis.url], (stage) => ({
      // First, while the gateway and one steady instance are still on that node.
      'one cut off from Redis': lasting(
        () => link.cut(),
        () => link.heal(),
      ),
      'Redis killed': lasting(
        () => redis.kill(),
        () => redis.restart(),
      ),
      'Redis flushed': () => redis.call('FLUSHALL'),
      ...Object.fromEntries(
        NODES.map((node) => [
          `node ${node + 1} killed`,
          lasting(
            () => stage.killNode(node),
            () => stage.startNode(node),
          ),
        ]),
      ),
    }));
  } finally {
    await link.close();
    await redis.close();
  }
}

async function* onSentinel(): AsyncIterable<DrillResult> {
  const { primary, replica, sentinel } = await startSentinelGroup();
  const url = `redis+sentinel://127.0.0.1:${sentinel.port}/main`;
  const failOver = async (): Promise<void> => {
    await primary.kill();
    const master = async (): Promise<string> =>
      String(await sentinel.call('SENTINEL', 'get-master-addr-by-name', 'main'));
    await until(async () => (await master()).endsWith(`,${replica.port}`), { intervalMs: 50 });
  };
  try {
    yield* drillCluster([url, url, url], () => ({ 'Redis failed over': failOver }));
  } finally {
    await Promise.all([primary, replica, sentinel].map((server) => server.close()));
  }
}

/** The only instance is replaced through the other nodes, while the gateway's own node is frozen. */
export async function* frozenNodeDrills(): AsyncIterable<DrillResult> {
  const redis = await RedisServer.start();
  const stage = new ClusterStage();
  try {
    await stage.open(NODES.map(() => redis.url));
    let stop = await stage.startInstance('old', 1);
    await until(async () => (await stage.agrees()) && (await fetch(`${stage.gatewayUrl}/${SERVICE}`)).ok);
    const samples = await underLoad(stage.gatewayUrl, SERVICE, ['GET', 'POST'], async () => {
      stage.signalNode(0, 'SIGSTOP');
      const stopOld = stop;
      stop = await stage.startInstance('new', 2);
      await stopOld();
      await delay(LEASE_MS);
    }).finally(() => stage.signalNode(0, 'SIGCONT'));
    await stop();
    const failed = samples.filter(({ status }) => status !== 200).length;
    yield {
      name: "Cluster of three, a deploy while the gateway's node is frozen",
      passed: samples.length > 0 && failed === 0,
      counts: `${samples.length} requests, ${failed} failed`,
    };
  } finally {
    await stage.scene.close();
    await redis.close();
  }
}

/** Registration churn and gateway traffic through each failure of a cluster. Needs redis-server. */
export async function* clusterDrills(): AsyncIterable<DrillResult> {
  yield* onOneRedis();
  yield* onSentinel();
}
