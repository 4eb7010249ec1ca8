import { request } from 'undici';
import { freePort } from '../../harness/processes.js';
import { until } from '../../harness/until.js';
import { benchProgram, CORE, Scene } from '../scene/scene.js';
import { enlist, runGateway, runRegistry } from '../scene/waypost.js';

export interface DrillResult {
  readonly name: string;
  readonly passed: boolean;
  /** The counts that decided it. */
  readonly counts: string;
}

export interface Copy {
  readonly id: string;
  behave(mode: 'healthy' | 'slow' | 'flaky' | '429' | '500' | '503'): Promise<void>;
  /** Stops it gracefully, and gives the numbers of the requests that it received. */
  stop(): Promise<string[]>;
  kill(): Promise<unknown>;
}

async function get(url: string): Promise<{ status: number; instance: unknown }> {
  const { statusCode, headers, body } = await request(url, { reset: true });
  await body.dump();
  return { status: statusCode, instance: headers['x-instance'] };
}

/** A registry, a gateway and instances of services, each a process with default settings. */
export class Stage {
  gatewayUrl = '';
  #registry = { url: '' };
  readonly scene = new Scene();
  #copies = 0;

  async open(): Promise<void> {
    const registry = await runRegistry(this.scene, CORE.any);
    this.#registry = registry;
    this.gatewayUrl = (await runGateway(this.scene, CORE.any, registry)).url;
  }

  /** Resolves once the gateway has sent the new instance a request. */
  async start(service: string): Promise<Copy> {
    const id = `${service}-${++this.#copies}`;
    const program = this.scene.start(CORE.any, benchProgram('drilled', this.#registry.url, service, id));
    const [, port] = await program.printed(/serving .*"port":(\d+)/);
    await until(async () => (await get(`${this.gatewayUrl}/${service}/work`)).instance === id);
    return {
      id,
      behave: async (mode) => void (await get(`http://127.0.0.1:${port}/mode/${mode}`)),
      kill: () => program.stop('SIGKILL'),
      async stop() {
        await program.stop();
        const [, numbers = ''] = await program.printed(/delivered \[(.*)\]/);
        return numbers.split(',').filter((number) => number !== '');
      },
    };
  }

  /** Lists addresses where nothing listens, under leases that outlast the drill. */
  async listDead(service: string, count: number): Promise<void> {
    for (let listed = 0; listed < count; listed++)
      await enlist(this.#registry, service, { host: '127.0.0.1', port: await freePort() });
  }

  startMany(service: string, count: number): Promise<Copy[]> {
    return Promise.all(Array.from({ length: count }, () => this.start(service)));
  }
}
