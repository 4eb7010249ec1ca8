// Loaded with --import into a program under a soak: on SIGUSR2 it collects garbage and reports what is left.
import { readdirSync } from 'node:fs';

let reading = 0;

process.on('SIGUSR2', () => {
  globalThis.gc?.();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const timers = process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
  const descriptors = readdirSync('/proc/self/fd').length;
  console.log(`probe ${++reading} ${heapUsed + arrayBuffers} ${descriptors} ${timers}`);
});
