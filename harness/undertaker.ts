import { spawn } from 'node:child_process';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';

/** Keeps the last list that it is sent. Its input ends when this process does, by whatever signal. */
const SCRIPT = 'while read -r line; do pids=$line; done; [ -z "$pids" ] || kill -9 $pids';

let input: Writable | undefined;

/** Replaces the list of processes to kill once this one has ended. An `exit` handler would miss a signal. */
export function killAfterExit(pids: readonly number[]): void {
  if (input === undefined) {
    const shell = spawn('/bin/sh', ['-c', SCRIPT], { detached: true, stdio: ['pipe', 'ignore', 'ignore'] });
    shell.on('error', () => undefined).unref();
    input = shell.stdin.on('error', () => undefined);
    if (input instanceof Socket) input.unref();
  }
  input.write(`${pids.join(' ')}\n`);
}
