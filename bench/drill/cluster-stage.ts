import { once } from 'node:events';
import { createServer } from 'node:http';
import { register } from '../../client/index.js';
import { createLogger } from '../../core/log.js';
import { isInstanceDocument, paths } from '../../core/protocol.js';
import { isRecord } from '../../core/text.js';
import { freePort, type Program } from '../../harness/processes.js';
import { until } from '../../harness/until.js';
import { CORE, Scene } from '../scene/scene.js';
import { runGateway, startCommand } from '../scene/waypost.js';

export const SERVICE = 'orders';
/** Shorter than each fault lasts, so that a node that judged wrongly would have time to evict. */
export const LEASE_MS = 3_000;

const logger = createLogger('drill', 'silent');

async function read(url: string): Promise<Record<string, unknown>> {
  const body: unknown = await (await fetch(url)).json();
  return isRecord(body) ? body : {};
}

/** Registry nodes on Redis and a gateway, each a process. The service's instances run in this one. */
export class ClusterStage {
  gatewayUrl = '';
  readonly #nodes: { port: number; redisUrl: string; program?: Program }[] = [];
  readonly scene = new Scene();

  get urls(): string[] {
    return this.#nodes.map(({ port }) => `http://127.0.0.1:${port}`);
  }

  urlsFrom(home: number): string[] {
    return [...this.urls.slice(home), ...this.urls.slice(0, home)];
  }

  async open(redisUrls: readonly string[]): Promise<void> {
    for (const redisUrl of redisUrls) this.#nodes.push({ port: await freePort(), redisUrl });
    await Promise.all(redisUrls.map((_url, index) => this.startNode(index)));
    this.gatewayUrl = (await runGateway(this.scene, CORE.any, { url: this.urls.join() })).url;
  }

  /** Resolves once the node listens, so that the time it takes to catch up counts against it. */
  async startNode(index: number): Promise<void> {
    const node = this.#nodes[index];
    if (node === undefined) throw new RangeError(`No node ${index}`);
    const flags = ['--redis', node.redisUrl, '--log-level', 'warn'];
    node.program = (await startCommand(this.scene, CORE.any, 'registry', { port: node.port, flags })).program;
    await until(() => read(`${this.urls[index]}/health`), { timeoutMs: 60_000 });
  }

  async killNode(index: number): Promise<void> {
    await this.#nodes[index]?.program?.stop('SIGKILL');
  }

  signalNode(index: number, signal: 'SIGSTOP' | 'SIGCONT'): void {
    this.#nodes[index]?.program?.child.kill(signal);
  }

  /** Starts an instance that tries node `home` first, and returns how to drain and stop it. */
  async startInstance(id: string, home: number): Promise<() => Promise<void>> {
    const server = createServer((_request, response) => response.end('done')).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const registry = this.urlsFrom(home);
    const registration = await register({ registry, service: SERVICE, id, server, lease: LEASE_MS, logger });
    return async () => {
      await registration.close();
      await once(server.close(), 'close');
    };
  }

  /** Whether every node is healthy and lists the same instances: those `expected`, such as `a=UP,b=DOWN`. */
  async agrees(expected?: string): Promise<boolean> {
    const views = this.urls.map(async (url) => {
      const [{ status }, { instances }] = await Promise.all([
        read(`${url}/health`),
        read(url + paths.service(SERVICE)),
      ]);
      if (status !== 'UP' || !Array.isArray(instances)) return undefined;
      return instances
        .filter(isInstanceDocument)
        .map(({ id, status }) => `${id}=${status}`)
        .sort()
        .join();
    });
    const distinct = new Set(await Promise.all(views));
    return (
      distinct.size === 1 && !distinct.has(undefined) && (expected === undefined || distinct.has(expected))
    );
  }

  /** The ids that any node has logged as evicted. */
  evicted(): string[] {
    const logs = this.scene.programs.map(({ output }) => output).join('\n');
    return [...logs.matchAll(/"id":"([^"\n]+)".*"msg":"Evicted/g)].map(([, id = '']) => id);
  }
}
