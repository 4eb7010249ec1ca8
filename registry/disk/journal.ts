// The file is a header line, a line for each instance as of the last rewrite, then a line for each change
// since. A line after the header is a CRC-32 in hex, a space and JSON. The last line about an instance wins.
import { createReadStream } from 'node:fs';
import { crc32 } from 'node:zlib';
import { z } from 'zod';
import { codeOf, WaypostError } from '../../core/errors.js';
import { STATUSES } from '../../core/instance.js';
import type { KeptOverride } from '../table/kept-overrides.js';
import { keyOf, type Lease } from '../table/lease.js';
import { readStored, recordSchema, type StoredRecord, toRecord } from '../table/record.js';

const FORMAT = 'waypost-registry';
const VERSION = 1;
const CHECKSUM_LENGTH = 8;
/** A rewrite yields to heartbeats after this many lines. */
const LINES_PER_WRITE = 500;

const headerSchema = z.object({
  format: z.literal(FORMAT),
  version: z.int().min(1),
  records: z.unknown().optional(),
});
/** An override that outlives its record, until a Unix time. A release that does not know it reads past it. */
const keptSchema = z.object({
  status: z.enum(STATUSES),
  keepMs: z.number(),
  until: z.number(),
  by: z.string().optional(),
});
const entrySchema = z.union([
  z.object({ put: recordSchema }),
  z.object({ remove: z.string(), kept: keptSchema.optional() }),
]);

interface Journal {
  readonly records: Map<string, StoredRecord>;
  readonly kept: Map<string, z.output<typeof keptSchema>>;
}

const checksum = (json: string): string => crc32(json).toString(16).padStart(CHECKSUM_LENGTH, '0');

function lineOf(entry: z.output<typeof entrySchema>): string {
  const json = JSON.stringify(entry);
  return `${checksum(json)} ${json}\n`;
}

export function putLine(lease: Lease): string {
  return lineOf({ put: toRecord(lease) });
}

export function removeLine(key: string, override: KeptOverride | undefined, wallMs: number): string {
  if (override === undefined) return lineOf({ remove: key });
  const { status, keepMs, leftMs, by } = override;
  return lineOf({ remove: key, kept: { status, keepMs, by, until: Math.round(wallMs + leftMs) } });
}

/** The text of a new file, in pieces. */
export function* wholeJournal(leases: readonly Lease[], removals: readonly string[]): Iterable<string> {
  yield `${JSON.stringify({ format: FORMAT, version: VERSION, records: leases.length })}\n`;
  for (let start = 0; start < leases.length; start += LINES_PER_WRITE) {
    const piece = leases.slice(start, start + LINES_PER_WRITE);
    yield piece.map((lease) => putLine(lease)).join('');
  }
  yield removals.join('');
}

/** Leaves out a last line with no end: a crash cut it short, so it was never acknowledged. */
async function* finishedLines(path: string): AsyncIterable<string> {
  let unfinished = '';
  for await (const text of createReadStream(path, 'utf8')) {
    const lines = String(text).split('\n');
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() ?? '';
    yield* lines;
  }
}

function unusable(path: string, problem: string, advice: string): WaypostError {
  return new WaypostError('WAYPOST_DATA_DIR', `${path} ${problem}, and was left as it is. ${advice}`);
}

function damaged(path: string, where: string): WaypostError {
  const advice =
    'Restore it from a backup, or move it away to start empty: instances register again by themselves, ' +
    'but overrides must be set again.';
  return unusable(path, `is damaged (${where})`, advice);
}

/** The number of lines that the file began with. */
function readHeader(path: string, line: string): number {
  const header = readStored(headerSchema, line);
  if (header !== undefined && header.version > VERSION) {
    const problem = `has format ${header.version} from a newer Waypost (this one reads ${VERSION})`;
    throw unusable(path, problem, 'Run that release, or use another folder.');
  }
  if (typeof header?.records !== 'number') throw damaged(path, 'line 1');
  return header.records;
}

function replay({ records, kept }: Journal, entry: z.output<typeof entrySchema>): void {
  const key = 'put' in entry ? keyOf(entry.put.instance) : entry.remove;
  if ('put' in entry) records.set(key, entry.put);
  else records.delete(key);
  if ('remove' in entry && entry.kept !== undefined) kept.set(key, entry.kept);
  else kept.delete(key);
}

/** The instances in the file, or none if there is no file. Throws rather than lose any silently. */
export async function readJournal(path: string): Promise<Journal> {
  const journal: Journal = { records: new Map(), kept: new Map() };
  let promised = 0;
  let lineNumber = 0;
  try {
    for await (const line of finishedLines(path)) {
      if (++lineNumber === 1) {
        promised = readHeader(path, line);
        continue;
      }
      const json = line.slice(CHECKSUM_LENGTH + 1);
      const entry = line.startsWith(checksum(json)) ? readStored(entrySchema, json) : undefined;
      if (entry === undefined) throw damaged(path, `line ${lineNumber}`);
      replay(journal, entry);
    }
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return journal;
    throw error;
  }
  if (lineNumber <= promised) throw damaged(path, 'it ends early');
  return journal;
}
