// The faults of test/registry/simulation/storm.js, on real processes and a real Redis.
import { createHash } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { createClient } from '../../client/index.js';
import { createLogger } from '../../core/log.js';
import { paths } from '../../core/protocol.js';
import type { Program } from '../../harness/processes.js';
import { Link, RedisServer } from '../../harness/redis.js';
import { until } from '../../harness/until.js';
import { benchProgram, CORE } from '../scene/scene.js';
import { ClusterStage, SERVICE } from './cluster-stage.js';
import type { DrillResult } from './stage.js';

const SEEDS = [1, 2, 3];
const ROUNDS = 6;
const NODES = [0, 1, 2];
const IDS = ['a', 'b', 'c', 'd'];
/** Longer than an instance needs to get past two silent nodes. */
const LEASE_MS = 6_000;
const LONGEST_ROUND_MS = 8_000;
const CONVERGENCE_MS = 3 * LEASE_MS;

type Step = () => unknown;

const isHealthy = ({ output }: Program): boolean =>
  output.lastIndexOf('healthy: true') > output.lastIndexOf('healthy: false');

class RealStorm {
  readonly #stage = new ClusterStage();
  readonly #seed: number;
  readonly #redis: RedisServer;
  readonly #links: readonly Link[];
  readonly #live = new Map<string, Program>();
  /** Ids that have been killed or stopped, whose eviction is no fault. */
  readonly #ended = new Set<string>();
  readonly #drained = new Set<string>();
  #draws = 0;

  constructor(seed: number, redis: RedisServer, links: readonly Link[]) {
    this.#seed = seed;
    this.#redis = redis;
    this.#links = links;
  }

  async run(): Promise<DrillResult> {
    const stage = this.#stage;
    await stage.open(this.#links.map(({ port }) => `redis://127.0.0.1:${port}`));
    const registry = { url: stage.urls, restartGrace: LEASE_MS };
    const client = createClient({ registry, logger: createLogger('drill', 'silent') });
    let watched = '';
    client.watch(SERVICE, (instances) => {
      watched = String(instances.map(({ id }) => `${id}=UP`).sort());
    });
    const isTrue = async (): Promise<boolean> => {
      const truth = this.#truth();
      return (
        (await stage.agrees(String(truth))) && watched === String(truth.filter((one) => one.endsWith('=UP')))
      );
    };
    try {
      await Promise.all(IDS.map((id) => this.#start(id)));
      await until(isTrue, { timeoutMs: 60_000, intervalMs: 100 });
      await this.#drain(this.#pick(IDS));
      const story: string[] = [];
      for (let round = 0; round < ROUNDS; round++) story.push(await this.#round());
      const healedAtMs = performance.now();
      const converged = await until(isTrue, { timeoutMs: CONVERGENCE_MS, intervalMs: 100 }).catch(
        () => false,
      );
      const outcome = converged
        ? `all knew the truth ${Math.round(performance.now() - healedAtMs)} ms after healing`
        : `not all came to list ${this.#truth()}`;
      const evicted = stage.evicted().filter((id) => !this.#ended.has(id)).length;
      return {
        name: `Cluster of three, storm ${this.#seed}`,
        passed: converged && evicted === 0,
        counts: `${story.join('; ')}; ${this.#drained.size} overrides, ${evicted} live ones evicted; ${outcome}`,
      };
    } finally {
      await client.close();
    }
  }

  close(): Promise<void> {
    return this.#stage.scene.close();
  }

  /** A fault of a node and one of Redis overlap, while instances change. */
  async #round(): Promise<string> {
    const [first, beginFirst, healFirst] = this.#pick(this.#nodeFaults(this.#pick(NODES)));
    const [second, beginSecond, healSecond] = this.#pick(this.#redisFaults());
    await beginFirst();
    await this.#churn();
    await beginSecond();
    await this.#churn();
    await healSecond?.();
    await healFirst();
    return `${first} + ${second}`;
  }

  #nodeFaults(node: number): [string, Step, Step][] {
    const stage = this.#stage;
    return [
      ['freeze', () => stage.signalNode(node, 'SIGSTOP'), () => stage.signalNode(node, 'SIGCONT')],
      ['restart', () => stage.killNode(node), () => stage.startNode(node)],
      ['cut off', () => this.#links[node]?.cut(), () => this.#links[node]?.heal()],
    ];
  }

  #redisFaults(): [string, Step, Step?][] {
    const redis = this.#redis;
    const key = this.#pick(['table', 'table', 'nodes', 'meta']);
    return [
      ['dropped connections', () => redis.call('CLIENT', 'KILL', 'TYPE', this.#pick(['normal', 'pubsub']))],
      [`lost ${key}`, () => redis.call('DEL', `waypost:v1:${key}`)],
      ['rollback', () => redis.call('SAVE'), () => redis.restart()],
    ];
  }

  async #churn(): Promise<void> {
    const id = this.#pick(IDS);
    const program = this.#live.get(id);
    const end = (signal: NodeJS.Signals): void => {
      this.#live.delete(id);
      this.#ended.add(id);
      void program?.stop(signal);
    };
    const sicken = (): unknown => program?.child.kill('SIGUSR2');
    const act = this.#pick<Step>([
      sicken,
      sicken,
      () => this.#drain(id),
      () => end('SIGKILL'),
      () => end('SIGTERM'),
    ]);
    // The first is never ended, so that there is always a live instance that must not be evicted.
    if (program === undefined) await this.#start(id);
    else await (id === IDS[0] ? sicken() : act());
    await delay((this.#random() * LONGEST_ROUND_MS) / 2);
  }

  async #start(id: string): Promise<void> {
    const urls = this.#stage.urlsFrom(this.#pick(NODES)).join();
    const program = this.#stage.scene.start(
      CORE.any,
      benchProgram('ailing', urls, SERVICE, id, `${LEASE_MS}ms`),
    );
    await program.printed(/healthy/);
    this.#live.set(id, program);
  }

  /** Asks every node until one has applied it. A 503 says that it has, and will share it later. */
  async #drain(id: string): Promise<void> {
    const body = JSON.stringify({ status: 'OUT_OF_SERVICE', keep: '1h' });
    const applyAt = async (url: string): Promise<boolean> => {
      const signal = AbortSignal.timeout(3_000);
      const { status } = await fetch(url + paths.override(SERVICE, id), { method: 'PUT', body, signal });
      if (status !== 200 && status !== 503) throw new Error(`answered ${status}`);
      return true;
    };
    const isApplied = until(() => Promise.any(this.#stage.urls.map(applyAt)), { intervalMs: 200 });
    if (await isApplied.catch(() => false)) this.#drained.add(id);
  }

  #truth(): string[] {
    const statusOf = (id: string, program: Program): string => {
      if (!isHealthy(program)) return 'DOWN';
      return this.#drained.has(id) ? 'OUT_OF_SERVICE' : 'UP';
    };
    return Array.from(this.#live, ([id, program]) => `${id}=${statusOf(id, program)}`).sort();
  }

  #random(): number {
    return (
      createHash('sha256')
        .update(`${this.#seed} ${this.#draws++}`)
        .digest()
        .readUInt32BE() /
      2 ** 32
    );
  }

  #pick<Item>(items: readonly Item[]): Item {
    const item = items[Math.floor(this.#random() * items.length)];
    if (item === undefined) throw new RangeError('Nothing to pick from');
    return item;
  }
}

async function stormDrill(seed: number): Promise<DrillResult> {
  const redis = await RedisServer.start();
  const links: Link[] = [];
  for (const _node of NODES) links.push(await Link.to(redis.port));
  const storm = new RealStorm(seed, redis, links);
  try {
    return await storm.run();
  } finally {
    await storm.close();
    await Promise.all(links.map((link) => link.close()));
    await redis.close();
  }
}

/** Seeded series of overlapping faults, after each of which every node and a watcher must list the truth. */
export async function* stormDrills(): AsyncIterable<DrillResult> {
  for (const seed of SEEDS) yield await stormDrill(seed);
}
