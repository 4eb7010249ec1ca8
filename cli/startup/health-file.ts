import { writeFileSync } from 'node:fs';
import { messageOf } from '../../core/errors.js';
import type { Logger } from '../../core/log.js';
import { HEALTH_FILE_VARIABLE } from '../../core/own-process.js';

const probes: string[] = [];

/**
 * Tells the image's health check where to ask, since flags and files can move any port. Without a `path`, or
 * behind TLS, which may want a client's certificate, it only connects.
 */
export function announceHealth(url: string, path: string | undefined, logger: Logger): void {
  const file = process.env[HEALTH_FILE_VARIABLE];
  if (!file) return;
  const local = url.replace('//0.0.0.0:', '//127.0.0.1:').replace('//[::]:', '//[::1]:');
  probes.push(path !== undefined && local.startsWith('http:') ? local + path : local.replace(/^\w+/, 'tcp'));
  try {
    writeFileSync(file, probes.join('\n'));
  } catch (error) {
    logger.warn(
      `The health check will fail, because ${HEALTH_FILE_VARIABLE} cannot be written: ${messageOf(error)}`,
    );
  }
}
