import { isDeepStrictEqual } from 'node:util';
import type { Settings } from '../../core/settings/schema/index.js';
import { isRecord } from '../../core/text.js';

/** Settings that are read once, when a listener, a connection or a process is made. */
const READ_AT_START =
  /^(registry(?!\.services(\.|$))|instance|tracing|log|gateway\.(host|port|http2|workers|admin\.(enabled|host|port)|limits\.(streams|headerSize|headersTimeout|keepAliveTimeout)))(\.|$)|^gateway\.tls$/;

/** The dotted names of the settings that differ. Never their values, which may be secrets. */
export function changedKeys(before: Settings, after: Settings): string[] {
  const changed = differences(withRoutesById(before), withRoutesById(after), []);
  const reordered = !isDeepStrictEqual(before.gateway.routes, after.gateway.routes);
  return reordered && !changed.some((key) => key.startsWith('gateway.routes.'))
    ? [...changed, 'gateway.routes']
    : changed;
}

export function needsRestart(key: string): boolean {
  return READ_AT_START.test(key);
}

function withRoutesById(settings: Settings): unknown {
  const routes = Object.fromEntries(settings.gateway.routes.map((route) => [route.id, route]));
  return { ...settings, gateway: { ...settings.gateway, routes } };
}

function differences(before: unknown, after: unknown, path: readonly string[]): string[] {
  if (isDeepStrictEqual(before, after)) return [];
  if (!isRecord(before) || !isRecord(after)) return [path.join('.')];
  const [was, is] = [new Map(Object.entries(before)), new Map(Object.entries(after))];
  return [...new Set([...was.keys(), ...is.keys()])].flatMap((key) =>
    differences(was.get(key), is.get(key), [...path, key]),
  );
}
