import type { Writable } from 'node:stream';

/** About 12,000 lines of the access log: enough for a reader that restarts, and little beside the heap. */
const MOST_UNWRITTEN_CHARACTERS = 4 << 20;
const MOST_HELD_LINES = 100;

/** Writes lines to a stream that may close, fill up or stall. A line that it cannot take is dropped and counted. */
export class LogOutput {
  droppedLines = 0;
  readonly #stream: Writable;
  readonly #onRecovery: (droppedLines: number) => void;
  #held: string[] | undefined;
  #reportedLines = 0;
  #lastWriteFailed = false;

  /** `onRecovery` hears how many lines were lost, once the stream has caught up. */
  constructor(stream: Writable, onRecovery: (droppedLines: number) => void) {
    this.#stream = stream;
    this.#onRecovery = onRecovery;
  }

  /**
   * A `routine` line that follows another in one turn of the event loop waits for the turn's end, so that a
   * busy access log costs one system call for many lines. Any other line goes at once, after those that wait.
   */
  write(line: string, routine = false): void {
    const held = this.#held;
    if (held === undefined) {
      if (routine) this.#holdForTurn();
      this.#send(line, 1);
    } else if (held.push(line) >= MOST_HELD_LINES || !routine) this.flush();
  }

  flush(): void {
    const lines = this.#held?.splice(0) ?? [];
    if (lines.length > 0) this.#send(lines.join(''), lines.length);
  }

  #holdForTurn(): void {
    this.#held = [];
    setImmediate(() => {
      this.flush();
      this.#held = undefined;
    });
  }

  #send(text: string, lines: number): void {
    if (this.#stream.writableLength > MOST_UNWRITTEN_CHARACTERS) this.droppedLines += lines;
    // A disk that filled up may have kept half a line.
    else
      this.#stream.write(this.#lastWriteFailed ? `\n${text}` : text, (error) =>
        this.#onWritten(error, lines),
      );
  }

  #onWritten(error: Error | null | undefined, lines: number): void {
    this.#lastWriteFailed = Boolean(error);
    if (error) {
      this.droppedLines += lines;
      // The event follows this callback. Errors of the program's own writes stay the program's to handle.
      if (this.#stream.listenerCount('error') === 0) this.#stream.once('error', () => undefined);
    } else if (this.droppedLines > this.#reportedLines && this.#stream.writableLength === 0) {
      const lost = this.droppedLines - this.#reportedLines;
      this.#reportedLines = this.droppedLines;
      this.#onRecovery(lost);
    }
  }
}
