import { fileURLToPath } from 'node:url';
import { request } from 'undici';
import { freePort, Program, waypost } from '../../harness/processes.js';
import { until } from '../../harness/until.js';

const SERVICE_PROGRAM = fileURLToPath(new URL('./service.js', import.meta.url));

export interface DrillResult {
  readonly name: string;
  readonly passed: boolean;
  /** The counts that decided it. */
  readonly counts: string;
}

export interface Copy {
  readonly id: string;
  behave(mode: 'healthy' | 'slow' | '500' | '503'): Promise<void>;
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
  readonly gatewayUrl: string;
  readonly #registryUrl: string;
  readonly #programs: Program[] = [];
  #copies = 0;

  private constructor(registryPort: number, gatewayPort: number) {
    this.#registryUrl = `http://127.0.0.1:${registryPort}`;
    this.gatewayUrl = `http://127.0.0.1:${gatewayPort}`;
  }

  static async open(): Promise<Stage> {
    const [registryPort, port, adminPort] = await Promise.all([freePort(), freePort(), freePort()]);
    const stage = new Stage(registryPort, port);
    stage.#programs.push(waypost(['registry', '--port', registryPort]));
    await until(async () => (await get(`${stage.#registryUrl}/health`)).status === 200);
    stage.#programs.push(
      waypost(['gateway', '--port', port, '--admin-port', adminPort, '--registry', stage.#registryUrl]),
    );
    await until(async () => (await get(`http://127.0.0.1:${adminPort}/health`)).status === 200);
    return stage;
  }

  /** Resolves once the gateway has sent the new instance a request. */
  async start(service: string): Promise<Copy> {
    const id = `${service}-${++this.#copies}`;
    const program = new Program(process.execPath, [SERVICE_PROGRAM, this.#registryUrl, service, id]);
    this.#programs.push(program);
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

  startMany(service: string, count: number): Promise<Copy[]> {
    return Promise.all(Array.from({ length: count }, () => this.start(service)));
  }

  async close(): Promise<void> {
    await Promise.all(this.#programs.map((program) => program.stop('SIGKILL')));
  }
}
