import { hostname } from 'node:os';
import { pino } from 'pino';
import { LogOutput } from './log-output.js';
import { isRecord, printable } from './text.js';

export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

interface LogMethod {
  (message: string): void;
  (fields: object, message: string): void;
}

/** The part of pino that Waypost uses. A pino logger and Fastify's `app.log` both fit. */
export interface Logger {
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
}

/** The message of the access log. Only its lines are numerous enough to be worth holding back for a turn. */
const ACCESS_MESSAGE = 'Request';
const ACCESS_LINE_END = `"msg":"${ACCESS_MESSAGE}"}\n`;

let standardOutput: LogOutput | undefined;
/** For each logger of our own that writes `info` lines: the fields that all of them have, as JSON. */
const fixedFields = new WeakMap<Logger, string>();

/** JSON lines on standard output, or readable lines when that is a terminal. */
export function createLogger(name: string, level: LogLevel = 'info'): Logger {
  const logger = pino({ name, level }, { write: writeLogLine });
  if (logger.isLevelEnabled('info'))
    fixedFields.set(logger, innerJson({ pid: process.pid, hostname: hostname(), name }));
  return logger;
}

/** Writes a line of the access log. pino would write the same, in three times as long. */
export function logRequest(logger: Logger, fields: object): void {
  const fixed = fixedFields.get(logger);
  if (fixed === undefined) logger.info(fields, ACCESS_MESSAGE);
  else writeLogLine(`{"level":30,"time":${Date.now()},${fixed},${innerJson(fields)},${ACCESS_LINE_END}`);
}

function innerJson(fields: object): string {
  return JSON.stringify(fields).slice(1, -1);
}

/** Writes a line of this process's log, or one that a worker printed. */
export function writeLogLine(line: string): void {
  const { stdout } = process;
  standardOutput ??= openStandardOutput();
  standardOutput.write(
    stdout.isTTY ? readableLine(line, stdout.hasColors()) : line,
    line.endsWith(ACCESS_LINE_END),
  );
}

function openStandardOutput(): LogOutput {
  const output = new LogOutput(process.stdout, (dropped) =>
    createLogger('log').warn({ dropped }, 'Lines were dropped while standard output could not take them.'),
  );
  process.once('exit', () => output.flush());
  return output;
}

export function droppedLogLines(): number {
  return standardOutput?.droppedLines ?? 0;
}

const ANSI_BY_LEVEL: Readonly<Record<string, number>> = { info: 32, warn: 33, error: 31, fatal: 31 };
const ANSI_DIM = 2;

/** Turns one of pino's JSON lines into `12:00:00 INFO  name  message key=value`. Any other line stays as it is. */
export function readableLine(json: string, colour: boolean): string {
  const entry = parsed(json);
  if (!isRecord(entry) || typeof entry.level !== 'number') return json;
  const { level, time, name, msg, pid: _pid, hostname: _hostname, ...fields } = entry;
  const paint = (code: number, text: string): string => (colour ? `\x1b[${code}m${text}\x1b[0m` : text);
  const label = pino.levels.labels[Number(level)] ?? 'log';
  const details = Object.entries(fields).map(
    ([key, value]) => `${key}=${typeof value === 'string' ? value : JSON.stringify(value)}`,
  );
  const parts = [
    paint(ANSI_DIM, new Date(Number(time)).toTimeString().slice(0, 8)),
    paint(ANSI_BY_LEVEL[label] ?? ANSI_DIM, label.toUpperCase().padEnd(5)),
    printable(`${name}: ${msg}`),
    ...(details.length > 0 ? [paint(ANSI_DIM, printable(details.join(' ')))] : []),
  ];
  return `${parts.join(' ')}\n`;
}

function parsed(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}
