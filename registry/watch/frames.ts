import { toInstanceDocument, type WatchEvents } from '../../core/protocol.js';
import { type ChangeLog, isRemoval, type LeaseChange } from '../table/change-log.js';
import type { Service } from '../table/registry.js';

/** About one socket buffer. A piece ends with the first instance that takes it past this. */
export const PIECE_CHARACTERS = 64 * 1024;

export function frame<Name extends keyof WatchEvents>(
  name: Name,
  data: WatchEvents[Name],
  id?: string,
): string {
  return `event: ${name}\n${id === undefined ? '' : `id: ${id}\n`}data: ${JSON.stringify(data)}\n\n`;
}

function snapshotPieces(service: Service): string[] {
  const pieces: string[] = [];
  let documents: string[] = [];
  let characters = 0;
  const finishPiece = (): void => {
    pieces.push(`event: snapshot\ndata: {"instances":[${documents.join(',')}]}\n\n`);
    documents = [];
    characters = 0;
  };
  for (const { instance } of service.leases.values()) {
    if (characters >= PIECE_CHARACTERS) finishPiece();
    const document = JSON.stringify(toInstanceDocument(instance));
    documents.push(document);
    characters += document.length;
  }
  finishPiece();
  return pieces;
}

/** The text of the watch stream, made once and shared by all watchers. */
export class Frames {
  readonly #log: ChangeLog;
  readonly #changes = new WeakMap<LeaseChange, string>();
  readonly #snapshots = new WeakMap<Service, { version: number; pieces: readonly string[] }>();

  constructor(log: ChangeLog) {
    this.#log = log;
  }

  ofChange(change: LeaseChange): string {
    let text = this.#changes.get(change);
    if (text === undefined) {
      const { kind, lease, revision } = change;
      const { service, id } = lease.instance;
      const position = this.#log.position(revision);
      text = isRemoval(kind)
        ? frame('remove', { service, id, reason: kind }, position)
        : frame('put', toInstanceDocument(lease.instance), position);
      this.#changes.set(change, text);
    }
    return text;
  }

  ofService(service: Service): readonly string[] {
    const cached = this.#snapshots.get(service);
    if (cached?.version === service.version) return cached.pieces;
    const pieces = snapshotPieces(service);
    this.#snapshots.set(service, { version: service.version, pieces });
    return pieces;
  }
}
