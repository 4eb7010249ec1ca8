import type { Writable } from 'node:stream';

/** About 12,000 lines of the access log: enough for a reader that restarts, and little beside the heap. */
const MOST_UNWRITTEN_CHARACTERS = 4 << 20;

/** Writes lines to a stream that may close, fill up or stall. A line that it cannot take is dropped and counted. */
export class LogOutput {
  droppedLines = 0;
  readonly #stream: Writable;
  readonly #onRecovery: (droppedLines: number) => void;
  #reportedLines = 0;
  #lastWriteFailed = false;

  /** `onRecovery` hears how many lines were lost, once the stream has caught up. */
  constructor(stream: Writable, onRecovery: (droppedLines: number) => void) {
    this.#stream = stream;
    this.#onRecovery = onRecovery;
  }

  write(line: string): void {
    if (this.#stream.writableLength > MOST_UNWRITTEN_CHARACTERS) this.droppedLines++;
    // A disk that filled up may have kept half a line.
    else this.#stream.write(this.#lastWriteFailed ? `\n${line}` : line, this.#onWritten);
  }

  readonly #onWritten = (error?: Error | null): void => {
    this.#lastWriteFailed = Boolean(error);
    if (error) {
      this.droppedLines++;
      // The event follows this callback. Errors of the program's own writes stay the program's to handle.
      if (this.#stream.listenerCount('error') === 0) this.#stream.once('error', () => undefined);
    } else if (this.droppedLines > this.#reportedLines && this.#stream.writableLength === 0) {
      const lost = this.droppedLines - this.#reportedLines;
      this.#reportedLines = this.droppedLines;
      this.#onRecovery(lost);
    }
  };
}
