import { basename } from 'node:path';
import { relaxed } from '../model/spelling.js';
import { Mapping } from '../model/tree.js';
import { isPropertiesFile } from '../read/file.js';

// Each is tried on a file's keys to two levels, relaxed: `zuul.routes`, `orders.ribbon`.
const ONLY_SPRING =
  /^(zuul|eureka|ribbon|hystrix|spring)\.|^(?!services\.)[^.]+\.ribbon\b|^sidecar\.(healthuri|hostname|ipaddress)/;
const NATIVE = /^(registry|gateway|services|instance|sidecar|tracing|log|blockedby)\./;
const LIKELY_SPRING = /^(server|management|logging|security|waypost)\./;

/** A Spring application may have a `gateway` section of its own, so Spring's own keys decide first. */
export function isSpringFile(file: string, documents: readonly Mapping[]): boolean {
  if (isPropertiesFile(file)) return true;
  const keys = documents.flatMap(({ entries }) =>
    [...entries].flatMap(([key, part]) =>
      ['', ...(part instanceof Mapping ? part.entries.keys() : [])].map((below) =>
        relaxed(`${key}.${below}`),
      ),
    ),
  );
  if (keys.some((key) => ONLY_SPRING.test(key))) return true;
  if (keys.some((key) => NATIVE.test(key))) return false;
  return keys.some((key) => LIKELY_SPRING.test(key)) || /^(application|bootstrap)\b/.test(basename(file));
}
