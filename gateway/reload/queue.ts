/** Runs changes one at a time, in the order they were asked for, so that an older one never lands last. */
export class ChangeQueue {
  #last: Promise<unknown> = Promise.resolve();

  run<Value>(change: () => Promise<Value>): Promise<Value> {
    const result = this.#last.then(change);
    this.#last = result.catch(() => undefined);
    return result;
  }

  async idle(): Promise<void> {
    await this.#last;
  }
}
