import { seededRandom } from '../../support/clock.js';

const nextTurn = globalThis.setImmediate;
const EPOCH_MS = 1_800_000_000_000;

/** One timeline and one source of chance for every simulated process, so that a seed replays exactly. */
export class World {
  nowMs = 0;
  /** Latest first. */
  #events = [];

  /** Runs `story` with chance and `setImmediate` under the world's control. */
  static async run(seed, story) {
    const world = new World(seed);
    const { random } = Math;
    const { stackTraceLimit } = Error;
    // Most errors here are expected, and their stacks would take much of the time.
    Error.stackTraceLimit = 1;
    Math.random = world.random;
    globalThis.setImmediate = (task) => world.after(0, task);
    try {
      return await story(world);
    } finally {
      Error.stackTraceLimit = stackTraceLimit;
      Math.random = random;
      globalThis.setImmediate = nextTurn;
    }
  }

  constructor(seed) {
    this.random = seededRandom(seed);
  }

  between(least, most) {
    return least + this.random() * (most - least);
  }

  pick(items) {
    return items[Math.floor(this.random() * items.length)];
  }

  after(delayMs, task) {
    const event = { atMs: this.nowMs + Math.max(delayMs, 0), task };
    this.#events.splice(this.#events.findLastIndex(({ atMs }) => atMs > event.atMs) + 1, 0, event);
    return () => {
      event.task = undefined;
    };
  }

  /** Lets time pass. Whatever promises an event settles have run before the next one. */
  async pass(ms) {
    const endMs = this.nowMs + ms;
    await settled();
    while (this.#events.at(-1)?.atMs <= endMs) {
      const { atMs, task } = this.#events.pop();
      if (task === undefined) continue;
      this.nowMs = atMs;
      task();
      await settled();
    }
    this.nowMs = endMs;
  }

  /** Gives the time that it took for `check` to hold, or Infinity. */
  async until(check, limitMs) {
    const startMs = this.nowMs;
    while (!check()) {
      if (this.nowMs - startMs >= limitMs) return Infinity;
      await this.pass(100);
    }
    return this.nowMs - startMs;
  }

  wallMs() {
    return EPOCH_MS + Math.floor(this.nowMs);
  }
}

/** A turn of the real event loop empties the queues of ticks and promises. */
function settled() {
  return new Promise(nextTurn);
}

/** A process: a Clock whose timers, like all that is sent to it, wait while it is frozen and end with it. */
export class Process {
  isDead = false;
  /** What the system does for it when it dies. */
  onDeath = new Set();
  #world;
  #skewMs;
  #backlog;

  constructor(world) {
    this.#world = world;
    this.#skewMs = Math.round(world.between(-30_000, 30_000));
  }

  get isFrozen() {
    return this.#backlog !== undefined;
  }

  nowMs() {
    return this.#world.nowMs;
  }

  wallMs() {
    return this.#world.wallMs() + this.#skewMs;
  }

  after(delayMs, task) {
    let isCancelled = false;
    const cancel = this.#world.after(delayMs, () => this.run(() => isCancelled || task()));
    return () => {
      isCancelled = true;
      cancel();
    };
  }

  run(task) {
    if (this.isDead) return;
    if (this.isFrozen) this.#backlog.push(task);
    else task();
  }

  freeze() {
    this.#backlog ??= [];
  }

  thaw() {
    const tasks = this.#backlog ?? [];
    this.#backlog = undefined;
    for (const task of tasks) this.after(0, task);
  }

  kill() {
    this.isDead = true;
    for (const close of this.onDeath) close();
  }
}

/** One direction of a connection to `receiver`. It keeps order, and delivers nothing after a loss. */
export function pipe(world, receiver, isCut) {
  let lastAtMs = 0;
  let isBroken = false;
  return (task, delayMs = world.between(0.2, 3)) => {
    isBroken ||= isCut();
    if (isBroken) return;
    lastAtMs = Math.max(lastAtMs + 0.001, world.nowMs + delayMs);
    world.after(lastAtMs - world.nowMs, () => receiver.run(task));
  };
}
