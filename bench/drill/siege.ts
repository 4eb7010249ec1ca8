import { mkdirSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Client } from 'undici';
import { freePort, type Program, WAYPOST_COMMAND } from '../../harness/processes.js';
import { answering, benchProgram, benchProgramPath, CORE, type Scene } from '../scene/scene.js';
import { runRegistry } from '../scene/waypost.js';

export const DESCRIPTORS = 4096;
const HEAP_MB = 256;

/** A gateway with a small heap and few descriptors, in front of the services `shop` and `cold`. */
export class Siege {
  readonly gateway: Program;
  readonly url: string;
  readonly #admin: Client;
  readonly #sockets = new Set<Socket>();

  private constructor(gateway: Program, port: number, adminPort: number) {
    this.gateway = gateway;
    this.url = `http://127.0.0.1:${port}`;
    this.#admin = new Client(`http://127.0.0.1:${adminPort}`);
  }

  static async open(scene: Scene): Promise<Siege> {
    const registry = await runRegistry(scene, CORE.any);
    for (const [at, service] of ['shop', 'shop', 'cold'].entries())
      await scene.start(CORE.any, benchProgram('drilled', registry.url, service, `${at}`)).printed(/serving/);
    mkdirSync(join(scene.folder, 'filters'));
    const filters = pathToFileURL(benchProgramPath('drill-filters'));
    scene.write('filters/drill.mjs', `export { default } from '${filters}';`);
    const [port, adminPort] = [await freePort(), await freePort()];
    const routes = { shop: {}, costly: { service: 'shop' }, leak: { mock: {} } };
    const own = { accessLog: true, trustedProxies: 'loopback', filters: 'filters', routes };
    const settings = {
      registry: { url: registry.url },
      gateway: { port, admin: { port: adminPort }, ...own },
    };
    const gateway = scene.start(CORE.any, [
      ...['sh', '-c', `ulimit -n ${DESCRIPTORS} && exec "$@"`, 'sh'],
      ...[process.execPath, `--max-old-space-size=${HEAP_MB}`, WAYPOST_COMMAND, 'gateway'],
      ...['--config', scene.write('waypost.json', JSON.stringify(settings))],
    ]);
    await answering(`http://127.0.0.1:${port}/shop/work`);
    return new Siege(gateway, port, adminPort);
  }

  async healthy(): Promise<boolean> {
    const { statusCode, body } = await this.#admin.request({ method: 'GET', path: '/health' });
    await body.dump();
    return statusCode === 200;
  }

  /** The sum of the samples whose line matches. */
  async metric(pattern: RegExp): Promise<number> {
    const text = await (await this.#admin.request({ method: 'GET', path: '/metrics' })).body.text();
    const lines = text.split('\n').filter((line) => !line.startsWith('#') && pattern.test(line));
    return lines.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  }

  /** A connection of an ill-behaved caller. Whatever becomes of it is ignored. */
  connect(): Socket {
    const socket = connect(Number(new URL(this.url).port), '127.0.0.1');
    this.#sockets.add(socket);
    return socket
      .on('error', () => undefined)
      .once('close', () => this.#sockets.delete(socket))
      .resume();
  }

  hangUpAll(): void {
    for (const socket of this.#sockets) socket.destroy();
  }
}
