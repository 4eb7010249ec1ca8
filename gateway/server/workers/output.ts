import type { ChildProcess } from 'node:child_process';
import type { Readable } from 'node:stream';
import { writeLogLine } from '../../../core/log.js';
import { LogOutput } from '../../../core/log-output.js';

/** Text that has gone this long without a line break is passed on as it is. */
const LONGEST_LINE_CHARACTERS = 1 << 20;

let errors: LogOutput | undefined;

/**
 * Passes on what a worker prints. If workers shared the primary's output, their lines would mix when its
 * reader is slow, and each start or exit of one would put it in blocking mode for all.
 */
export function relayOutput({ stdout, stderr }: ChildProcess): void {
  errors ??= new LogOutput(process.stderr, () => undefined);
  eachLine(stdout, writeLogLine);
  eachLine(stderr, (line) => errors?.write(line));
}

function eachLine(stream: Readable | null, write: (line: string) => void): void {
  let rest = '';
  // There is no stream if the fork failed.
  stream
    ?.setEncoding('utf8')
    .on('data', (text: string) => {
      const lines = (rest + text).split('\n');
      rest = text.length + rest.length > LONGEST_LINE_CHARACTERS ? '' : (lines.pop() ?? '');
      for (const line of lines) write(`${line}\n`);
    })
    .on('error', () => undefined)
    .on('close', () => rest === '' || write(`${rest}\n`));
}
