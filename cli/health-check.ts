// The image's health check. It asks each server that the command has started, and exits with 0 if all are well.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { get } from 'node:http';
import { connect } from 'node:net';
import { messageOf } from '../core/errors.js';
import { HEALTH_FILE_VARIABLE } from '../core/own-process.js';
import { unbracketed } from '../core/text.js';

const signal = AbortSignal.timeout(3000);

async function ask(probe: string): Promise<void> {
  const { protocol, hostname, port } = new URL(probe);
  if (protocol === 'tcp:') {
    await once(connect({ host: unbracketed(hostname), port: Number(port), signal }), 'connect');
    return;
  }
  const [{ statusCode }] = await once(get(probe, { signal }), 'response');
  if (statusCode !== 200) throw new Error(`${probe} answers ${statusCode}`);
}

try {
  const file = process.env[HEALTH_FILE_VARIABLE];
  if (!file) throw new Error(`${HEALTH_FILE_VARIABLE} is not set`);
  await Promise.all(readFileSync(file, 'utf8').split('\n').map(ask));
  process.exit(0);
} catch (error) {
  console.error(`Not healthy: ${messageOf(error)}`);
  process.exit(1);
}
