/** A manual clock on a heap, for runs with hundreds of thousands of timers. */
export class HeapClock {
  pendingTimers = 0;
  #nowMs = 0;
  #heap = [];
  #made = 0;

  nowMs() {
    return this.#nowMs;
  }

  wallMs() {
    return this.#nowMs;
  }

  after(delayMs, task) {
    const heap = this.#heap;
    const timer = { dueMs: this.#nowMs + Math.max(delayMs, 0), order: this.#made++, task };
    let at = heap.length;
    for (; at > 0 && isBefore(timer, heap[(at - 1) >> 1]); at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1];
    heap[at] = timer;
    this.pendingTimers++;
    return () => void this.#take(timer);
  }

  runUntil(endMs) {
    while (this.#heap[0]?.dueMs <= endMs) {
      const timer = this.#pop();
      this.#nowMs = timer.dueMs;
      this.#take(timer)?.();
    }
    this.#nowMs = endMs;
  }

  #take(timer) {
    const { task } = timer;
    if (task) this.pendingTimers--;
    timer.task = undefined;
    return task;
  }

  #pop() {
    const heap = this.#heap;
    const first = heap[0];
    const last = heap.pop();
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[at] = heap[child];
      at = child;
    }
    if (heap.length > 0) heap[at] = last;
    return first;
  }
}

function isBefore(a, b) {
  return a.dueMs < b.dueMs || (a.dueMs === b.dueMs && a.order < b.order);
}
