import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Program } from '../../harness/processes.js';
import { until } from '../../harness/until.js';

/** The program being measured has one core to itself. Load, upstreams and this process share another. */
export const CORE = { measured: 0, load: 1, any: 'any' } as const;
export type Core = (typeof CORE)[keyof typeof CORE];

export type CommandLine = readonly (string | number)[];

/** The command line of one of the small programs in bench/programs. */
export function benchProgram(name: string, ...args: CommandLine): CommandLine {
  return [process.execPath, benchProgramPath(name), ...args];
}

export function benchProgramPath(name: string): string {
  return fileURLToPath(new URL(`../programs/${name}.js`, import.meta.url));
}

/** The processes and files of one benchmark or drill, all removed when it ends. */
export class Scene {
  readonly folder = mkdtempSync(join(tmpdir(), 'waypost-bench-'));
  readonly programs: Program[] = [];

  start(core: Core, commandLine: CommandLine): Program {
    const [command, ...args] =
      core === CORE.any ? commandLine : ['taskset', '--cpu-list', core, ...commandLine];
    return this.adopt(new Program(String(command), args, { cwd: this.folder }));
  }

  adopt(program: Program): Program {
    this.programs.unshift(program);
    return program;
  }

  write(name: string, content: string): string {
    const path = join(this.folder, name);
    writeFileSync(path, content);
    return path;
  }

  async close(): Promise<void> {
    await Promise.all(this.programs.map((program) => program.stop('SIGKILL')));
    rmSync(this.folder, { recursive: true, force: true });
  }
}

/** Waits until the URL answers 200. The limit allows for a JVM, and for Eureka's caches. */
export async function answering(url: string): Promise<void> {
  const answers = async (): Promise<boolean> => {
    const response = await fetch(url);
    await response.arrayBuffer();
    return response.ok;
  };
  await until(answers, { timeoutMs: 240_000 }).catch((cause: unknown) => {
    throw new Error(`${url} never answered 200`, { cause });
  });
}

/** Waits until a loopback port takes connections, for a server that `fetch` cannot ask. */
export async function listening(port: number, host = '127.0.0.1'): Promise<void> {
  await until(
    async () => {
      const socket = connect(port, host);
      await once(socket, 'connect');
      return socket.destroy();
    },
    { timeoutMs: 60_000 },
  );
}

export function residentMegabytes(program: Program): number {
  const status = readFileSync(`/proc/${program.child.pid}/status`, 'utf8');
  return Number(/VmRSS:\s+(\d+) kB/.exec(status)?.[1]) / 1024;
}

/** User and system time together. Linux counts both in hundredths of a second. */
export function processorSeconds(program: Program): number {
  const fields = readFileSync(`/proc/${program.child.pid}/stat`, 'utf8')
    .replace(/^.*\) /s, '')
    .split(' ');
  return (Number(fields[11]) + Number(fields[12])) / 100;
}
