import type { IncomingMessage } from 'node:http';

/** Where an answer goes: Node's `ServerResponse`, or an `Http2Output`. */
export interface Output {
  readonly req: IncomingMessage;
  shouldKeepAlive: boolean;
  readonly headersSent: boolean;
  readonly writableEnded: boolean;
  readonly writableFinished: boolean;
  readonly writableLength: number;
  writeContinue(): void;
  /** `headers` is `[name, value, ...]`. */
  writeHead(status: number, statusText: string | undefined, headers: string[]): void;
  write(chunk: Buffer): boolean;
  addTrailers(trailers: [string, string][]): void;
  end(lastChunk?: Buffer): void;
  on(event: 'close', listener: () => void): void;
  once(event: 'close' | 'drain', listener: () => void): void;
  off(event: 'close', listener: () => void): void;
}
