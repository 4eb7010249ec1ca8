import { pino } from 'pino';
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

/** JSON lines on standard output, or readable lines when that is a terminal. */
export function createLogger(name: string, level: LogLevel = 'info'): Logger {
  const output = process.stdout;
  if (!output.isTTY) return pino({ name, level }, output);
  const colour = output.hasColors();
  return pino({ name, level }, { write: (json) => void output.write(readableLine(json, colour)) });
}

const ANSI_BY_LEVEL: Readonly<Record<string, number>> = { info: 32, warn: 33, error: 31, fatal: 31 };
const ANSI_DIM = 2;

/** Turns one of pino's JSON lines into `12:00:00 INFO  name  message key=value`. */
export function readableLine(json: string, colour: boolean): string {
  const entry: unknown = JSON.parse(json);
  if (!isRecord(entry)) return json;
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
