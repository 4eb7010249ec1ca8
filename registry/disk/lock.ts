import { hash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdir, realpath, rm, symlink } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { join } from 'node:path';
import { codeOf, WaypostError } from '../../core/errors.js';

export type Unlock = () => Promise<void>;

const LOCK_NAME = /^lock-[0-9a-f]{12}$/;
/** A socket's path holds 103 bytes on macOS and 107 on Linux, and a longer one is silently cut. */
const LONGEST_SOCKET_PATH = 103;

function inUse(folder: string): WaypostError {
  return new WaypostError(
    'WAYPOST_DATA_DIR',
    `Another registry is using ${folder}. Stop it, or use another folder.`,
  );
}

async function listenOn(path: string): Promise<Server> {
  const server = createServer((socket) => socket.destroy()).listen({ path, exclusive: true });
  await once(server, 'listening');
  return server;
}

async function isListening(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return codeOf(error) !== 'ECONNREFUSED' && codeOf(error) !== 'ENOENT';
  } finally {
    socket.destroy();
  }
}

/** Listens first and looks second, so of two that start together at least one sees the other. */
async function claim(folder: string, shortPath: string, name: string): Promise<Unlock> {
  const server = await listenOn(join(shortPath, name));
  const unlock = async (): Promise<void> => {
    await once(server.close(), 'close');
    await rm(join(folder, name), { force: true });
  };
  try {
    for (const other of await readdir(folder)) {
      if (other === name || !LOCK_NAME.test(other)) continue;
      if (await isListening(join(shortPath, other))) throw inUse(folder);
      await rm(join(folder, other), { force: true });
    }
  } catch (error) {
    await unlock();
    throw error;
  }
  return unlock;
}

async function claimPipe(folder: string): Promise<Unlock> {
  const pipe = `\\\\.\\pipe\\waypost-${hash('sha256', await realpath(folder))}`;
  const server = await listenOn(pipe).catch((error: unknown) => {
    throw codeOf(error) === 'EADDRINUSE' ? inUse(folder) : error;
  });
  return async () => void (await once(server.close(), 'close'));
}

/**
 * Keeps other registries out of a folder. The lock is a listening socket in it: unlike a file with a
 * process id, it dies with its process, and means the same in two containers that share the folder.
 */
export async function lockFolder(folder: string): Promise<Unlock> {
  if (process.platform === 'win32') return claimPipe(folder);
  const name = `lock-${randomBytes(6).toString('hex')}`;
  if (Buffer.byteLength(join(folder, name)) <= LONGEST_SOCKET_PATH) return claim(folder, folder, name);
  const shortPath = `/tmp/waypost-${name}`;
  await symlink(await realpath(folder), shortPath);
  try {
    return await claim(folder, shortPath, name);
  } finally {
    await rm(shortPath, { force: true });
  }
}
