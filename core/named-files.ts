import { readFileSync } from 'node:fs';

/** The contents of files that settings name, read at one moment so that every process uses the same. */
export type NamedFiles = ReadonlyMap<string, Buffer>;

export const NO_FILES: NamedFiles = new Map();

/** A file that is not among them could not be read, or was not asked for. The disk then says why. */
export function contentOf(file: string, files: NamedFiles): Buffer {
  return files.get(file) ?? readFileSync(file);
}
