import { randomBytes } from 'node:crypto';
import type { Duplex } from 'node:stream';
import type { HeaderList } from '../http/headers.js';
import type { Output } from './output.js';
import type { Runtime } from './runtime.js';
import { FrameBoundaries } from './websocket-frames.js';

/** A tunnel may be silent for ever, so TCP probes find a caller that has vanished. */
const PROBE_AFTER_MS = 60_000;
/** How long both sides get to finish a frame and answer the close. */
const FAREWELL_MS = 2000;
/** The close code 1001, "going away". */
const GOING_AWAY = Buffer.from([0x03, 0xe9]);

/** Tells the caller that the target has switched to WebSocket, then joins the two connections. */
export function openTunnel(
  output: Output,
  headers: HeaderList,
  upstream: Duplex,
  { listener, clock }: Runtime,
): void {
  const caller = output.req.socket;
  if (caller.destroyed || upstream.destroyed) {
    caller.destroy();
    upstream.destroy();
    return;
  }
  const lines = [...headers].map(([name, value]) => `${name}: ${value}\r\n`).join('');
  const head = `HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: websocket\r\n${lines}\r\n`;
  caller.setKeepAlive(true, PROBE_AFTER_MS).write(head, 'latin1');
  const inward = new Direction(caller, upstream);
  const outward = new Direction(upstream, caller);
  listener.streams.add(output, 'websocket', () => {
    inward.closeWith(maskedCloseFrame());
    outward.closeWith(Buffer.from([0x88, GOING_AWAY.length, ...GOING_AWAY]));
    caller.once(
      'close',
      clock.after(FAREWELL_MS, () => caller.destroy()),
    );
  });
}

/** What a client sends must be masked. */
function maskedCloseFrame(): Buffer {
  const mask = randomBytes(4);
  const payload = GOING_AWAY.map((byte, at) => byte ^ mask.readUInt8(at));
  return Buffer.from([0x88, 0x80 | payload.length, ...mask, ...payload]);
}

/** Copies one side's frames to the other, at the reader's pace. */
class Direction {
  readonly #from: Duplex;
  readonly #to: Duplex;
  readonly #frames = new FrameBoundaries();
  #closeFrame: Buffer | undefined;

  constructor(from: Duplex, to: Duplex) {
    this.#from = from;
    this.#to = to;
    // WebSocket has no half-open state, so the end of either side ends both, once what was sent is out.
    const close = (): void => void to.end(() => to.destroy());
    from.once('end', close).once('close', () => (from.readableEnded ? close() : to.destroy()));
    to.on('drain', () => from.resume());
    from.on('data', (chunk: Buffer) => this.#copy(chunk)).resume();
  }

  /** Sends the frame as soon as that splits no other, and nothing after it. */
  closeWith(frame: Buffer): void {
    this.#closeFrame = frame;
    this.#closeIfBetweenFrames();
  }

  #copy(chunk: Buffer): void {
    if (this.#to.writableEnded) return;
    let end = this.#frames.advance(chunk, 0);
    while (end < chunk.length && this.#closeFrame === undefined) end = this.#frames.advance(chunk, end);
    if (!this.#to.write(chunk.subarray(0, end))) this.#from.pause();
    this.#closeIfBetweenFrames();
  }

  #closeIfBetweenFrames(): void {
    if (this.#closeFrame === undefined || !this.#frames.between || this.#to.writableEnded) return;
    if (!this.#frames.sawClose) this.#to.write(this.#closeFrame);
    this.#to.end();
    this.#from.resume();
  }
}
