import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { freePort, Program } from './processes.js';
import { until } from './until.js';

/** A redis-server of our own on loopback. It saves only when told to, so a restart empties or rolls it back. */
export class RedisServer {
  readonly port: number;
  readonly url: string;
  readonly #folder = mkdtempSync(join(tmpdir(), 'waypost-redis-'));
  readonly #flags: readonly string[];
  #program: Program | undefined;

  /** Each of `settings` is a line of redis.conf. */
  static async start(settings: readonly string[] = [], flags: readonly string[] = []): Promise<RedisServer> {
    const server = new RedisServer(await freePort(), settings, flags);
    await server.restart();
    return server;
  }

  private constructor(port: number, settings: readonly string[], flags: readonly string[]) {
    this.port = port;
    this.url = `redis://127.0.0.1:${port}`;
    this.#flags = flags;
    const lines = ['bind 127.0.0.1', `port ${port}`, `dir ${this.#folder}`, ...settings];
    writeFileSync(join(this.#folder, 'redis.conf'), `${lines.join('\n')}\n`);
  }

  async restart(): Promise<void> {
    await this.kill();
    this.#program = new Program('redis-server', [join(this.#folder, 'redis.conf'), ...this.#flags]);
    await this.#program.printed(/Ready to accept connections|\+monitor master/);
  }

  async kill(): Promise<void> {
    await this.#program?.stop('SIGKILL');
  }

  async call(command: string, ...args: (string | number)[]): Promise<unknown> {
    const client = new Redis(this.url, { protocol: 2, retryStrategy: () => null, enableReadyCheck: false });
    return client.call(command, args).finally(() => client.disconnect());
  }

  async close(): Promise<void> {
    await this.kill();
    rmSync(this.#folder, { recursive: true, force: true });
  }
}

/** A primary, a replica, and one Sentinel that promotes the replica a second after the primary dies. */
export async function startSentinelGroup(): Promise<Record<'primary' | 'replica' | 'sentinel', RedisServer>> {
  const primary = await RedisServer.start(['repl-diskless-sync-delay 0']);
  const replica = await RedisServer.start([`replicaof 127.0.0.1 ${primary.port}`]);
  await until(async () =>
    String(await replica.call('INFO', 'replication')).includes('master_link_status:up'),
  );
  const watching = [
    `sentinel monitor main 127.0.0.1 ${primary.port} 1`,
    'sentinel down-after-milliseconds main 1000',
  ];
  const sentinel = await RedisServer.start(watching, ['--sentinel']);
  await until(async () =>
    String(await sentinel.call('SENTINEL', 'replicas', 'main')).includes('link-status,ok'),
  );
  return { primary, replica, sentinel };
}

/** A TCP link to a loopback port. While it is cut, bytes vanish and nobody is told, as in a partition. */
export class Link {
  port = 0;
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();
  #isCut = false;

  static async to(port: number): Promise<Link> {
    const link = new Link(port);
    link.port = await freePort();
    await once(link.#server.listen(link.port, '127.0.0.1'), 'listening');
    return link;
  }

  private constructor(port: number) {
    this.#server = createServer({ noDelay: true }, (near) => {
      const far = connect({ port, host: '127.0.0.1', noDelay: true });
      this.#forward(near, far);
      this.#forward(far, near);
    });
  }

  cut(): void {
    this.#isCut = true;
  }

  /** Connections that lost bytes cannot go on, so they are closed. */
  heal(): void {
    this.#isCut = false;
    for (const socket of this.#sockets) socket.destroy();
  }

  async close(): Promise<void> {
    this.heal();
    await once(this.#server.close(), 'close');
  }

  #forward(from: Socket, to: Socket): void {
    this.#sockets.add(from);
    from.on('data', (bytes) => this.#isCut || to.write(bytes));
    from.on('error', () => from.destroy());
    from.on('close', () => {
      this.#sockets.delete(from);
      to.destroy();
    });
  }
}
