import { request } from 'undici';
import { paths, type RegistrationBody } from '../../core/protocol.js';
import { freePort, type Program, WAYPOST_COMMAND } from '../../harness/processes.js';
import { answering, type CommandLine, type Core, type Scene } from './scene.js';

export interface Server {
  program: Program;
  url: string;
}

export interface Launch {
  port?: number;
  flags?: CommandLine;
  nodeFlags?: CommandLine;
  /** Takes its standard output, which this process would otherwise have to read. */
  logFile?: string | undefined;
}

/** Starts the process and does not wait for it to listen. */
export async function startCommand(scene: Scene, core: Core, role: string, launch: Launch): Promise<Server> {
  const { flags = [], nodeFlags = [], logFile } = launch;
  const port = launch.port ?? (await freePort());
  const commandLine = [process.execPath, ...nodeFlags, WAYPOST_COMMAND, role, '--port', port, ...flags];
  const redirection = logFile === undefined ? [] : ['sh', '-c', 'exec "$@" > "$0"', logFile];
  return { program: scene.start(core, [...redirection, ...commandLine]), url: `http://127.0.0.1:${port}` };
}

export async function runRegistry(scene: Scene, core: Core, launch: Launch = {}): Promise<Server> {
  const registry = await startCommand(scene, core, 'registry', launch);
  await answering(`${registry.url}/health`);
  return registry;
}

export async function runGateway(
  scene: Scene,
  core: Core,
  registry: Pick<Server, 'url'>,
  launch: Launch = {},
): Promise<Server> {
  const adminPort = await freePort();
  const flags = ['--registry', registry.url, '--admin-port', adminPort, ...(launch.flags ?? [])];
  const gateway = await startCommand(scene, core, 'gateway', { ...launch, flags });
  await answering(`http://127.0.0.1:${adminPort}/health`);
  return gateway;
}

/** Sends a request that must succeed, and discards the answer. */
export async function send(method: string, url: string, json?: unknown): Promise<void> {
  const content =
    json === undefined ? {} : { body: JSON.stringify(json), headers: { 'content-type': 'application/json' } };
  const { statusCode, body } = await request(url, { method, ...content });
  const text = await body.text();
  if (statusCode >= 300) throw new Error(`${method} ${url} answered ${statusCode}: ${text}`);
}

/** Registers an instance whose lease outlasts the benchmark. */
export function enlist(
  registry: Pick<Server, 'url'>,
  service: string,
  instance: RegistrationBody,
): Promise<void> {
  return send('POST', registry.url + paths.instances(service), { lease: '1h', ...instance });
}

/** Runs `task` for 0 to `count` - 1, a few at a time. */
export async function inBulk(count: number, task: (index: number) => Promise<unknown>): Promise<void> {
  let next = 0;
  const work = async (): Promise<void> => {
    while (next < count) await task(next++);
  };
  await Promise.all(Array.from({ length: 16 }, work));
}
