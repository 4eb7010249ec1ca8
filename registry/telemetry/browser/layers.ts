import type { CallsDocument } from '../../../core/insight.js';

/** Puts each service after all that call it. In a circle, the call that closes it is left out of account. */
export function layersOf(calls: readonly CallsDocument[]): string[][] {
  const names = [...new Set(calls.flatMap(({ caller, service }) => [caller, service]))].sort();
  const depths = new Map<string, number>();
  const depthOf = (name: string, below: readonly string[]): number => {
    const known = depths.get(name);
    if (known !== undefined) return known;
    const path = [...below, name];
    const callers = calls.filter(({ caller, service }) => service === name && !path.includes(caller));
    const depth = Math.max(-1, ...callers.map(({ caller }) => depthOf(caller, path))) + 1;
    depths.set(name, depth);
    return depth;
  };
  const layers: string[][] = [];
  for (const name of names) {
    const depth = depthOf(name, []);
    layers[depth] = [...(layers[depth] ?? []), name];
  }
  return layers.filter((layer) => layer.length > 0);
}

/** A service between its callers and what it calls. One that is both stands among the callers. */
export function layersAround(centre: string, calls: readonly CallsDocument[]): string[][] {
  const callers = calls.filter(({ service }) => service === centre).map(({ caller }) => caller);
  const callees = calls
    .map(({ service }) => service)
    .filter((name) => name !== centre && !callers.includes(name));
  return [callers.sort(), [centre], callees.sort()].filter((layer) => layer.length > 0);
}
