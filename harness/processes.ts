import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { killAfterExit } from './undertaker.js';
import { until } from './until.js';

export const WAYPOST_COMMAND = fileURLToPath(new URL('../cli/main.js', import.meta.url));

const KEPT_OUTPUT_CHARACTERS = 1 << 20;
const running = new Set<ChildProcess>();

/** The number of a process that has ended may be given to another. */
function listLiving(): void {
  const living = [...running].filter(({ exitCode, signalCode }) => exitCode === null && signalCode === null);
  killAfterExit(living.flatMap(({ pid }) => pid ?? []));
}

export interface ProgramOptions {
  env?: Record<string, string | undefined>;
  cwd?: string;
}

/** A child process that cannot outlive this one. */
export class Program {
  readonly child: ChildProcess;
  /** The exit code, or null after a signal. */
  readonly exited: Promise<number | null>;
  /** The latest of standard output and error, interleaved. */
  output = '';

  constructor(command: string, args: readonly (string | number)[], { env, cwd }: ProgramOptions = {}) {
    this.child = spawn(command, args.map(String), { cwd, env: { ...process.env, ...env } });
    running.add(this.child.on('exit', listLiving));
    listLiving();
    const keep = (text: string): void => {
      this.output = (this.output + text).slice(-KEPT_OUTPUT_CHARACTERS);
    };
    this.child.stdout?.setEncoding('utf8').on('data', keep);
    this.child.stderr?.setEncoding('utf8').on('data', keep);
    this.child.on('error', (error) => keep(error.message));
    this.exited = new Promise((resolve) => this.child.on('close', resolve));
    void this.exited.then(() => running.delete(this.child));
  }

  /** Waits for the output to match. Fails, quoting the output, if the program ends first. */
  async printed(pattern: RegExp, timeoutMs = 30_000): Promise<RegExpExecArray> {
    const settled = (): boolean => pattern.test(this.output) || !running.has(this.child);
    await until(settled, { timeoutMs }).catch(() => undefined);
    const match = pattern.exec(this.output);
    if (match === null) throw new Error(`Never printed ${pattern}:\n${this.output.slice(-4000)}`);
    return match;
  }

  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<number | null> {
    this.child.kill(signal);
    return this.exited;
  }
}

export function waypost(args: readonly (string | number)[], options?: ProgramOptions): Program {
  return new Program(process.execPath, [WAYPOST_COMMAND, ...args], options);
}

/**
 * A loopback port for a program that must be told one. It lies below the range that the system hands
 * out for port 0 and outgoing connections, so it stays free while that program starts or restarts.
 */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = 12_000 + Math.floor(Math.random() * 20_000);
    const server = createServer().listen(port, '127.0.0.1');
    const opened = await once(server, 'listening').catch(() => undefined);
    if (opened === undefined) continue;
    await once(server.close(), 'close');
    return port;
  }
}
