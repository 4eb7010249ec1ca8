/** Runs changes one at a time, in the order they were asked for, so that an older one never lands last. */
export class ChangeQueue {
  #last: Promise<unknown> = Promise.resolve();

  run<Value>(change: () => Promise<Value>): Promise<Value> {
    const result = this.#last.then(change);
    this.#last = result.catch(() => undefined);
    return result;
  }

  /** Gives a way to ask for a change. Asking while it waits for its turn joins it, which bounds the queue. */
  joining<Value>(change: () => Promise<Value>): () => Promise<Value> {
    let waiting: Promise<Value> | undefined;
    return () => {
      waiting ??= this.run(() => {
        waiting = undefined;
        return change();
      });
      return waiting;
    };
  }
}
