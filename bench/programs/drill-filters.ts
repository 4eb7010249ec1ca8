// The filters of the gateway that is drilled in staying up: one makes requests costly, and one leaks descriptors.
import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';
import type { Filter } from '../../gateway/index.js';

/** So that the drill, on the same machine, can send three times what the gateway serves. */
const COST_MS = 2;

const leaked: number[] = [];

function leakAll(): void {
  try {
    for (;;) leaked.push(openSync(devNull, 'r'));
  } catch {
    // None is left.
  }
}

const costly: Filter = {
  name: 'costly',
  phase: 'pre',
  routes: ['costly'],
  run() {
    const untilMs = performance.now() + COST_MS;
    while (performance.now() < untilMs);
  },
};

const leak: Filter = {
  name: 'leak',
  phase: 'pre',
  routes: ['leak'],
  run({ request }) {
    if (request.method === 'PUT') leakAll();
    else for (const descriptor of leaked.splice(0)) closeSync(descriptor);
  },
};

export default [costly, leak];
