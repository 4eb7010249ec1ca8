// Calls an upstream as fast as it can through one of two dispatchers, for as many seconds as each input line says.
import { createInterface } from 'node:readline';
import { type Dispatcher, Pool } from 'undici';
import { createClient } from '../../client/index.js';
import { percentile } from '../measure/statistics.js';

const CALLERS = 64;
const [kind, url = ''] = process.argv.slice(2);
const dispatcher: Dispatcher = kind === 'pool' ? new Pool(url) : createClient({ registry: url }).dispatcher;
const origin = kind === 'pool' ? url : 'http://shop';

async function callUntil(endMs: number, latenciesMs: number[]): Promise<void> {
  for (let startMs = performance.now(); startMs < endMs; ) {
    const { statusCode, body } = await dispatcher.request({ origin, path: '/items/1', method: 'GET' });
    await body.text();
    if (statusCode !== 200) throw new Error(`The upstream answered ${statusCode}`);
    const nowMs = performance.now();
    latenciesMs.push(nowMs - startMs);
    startMs = nowMs;
  }
}

let round = 0;
for await (const seconds of createInterface({ input: process.stdin })) {
  const latenciesMs: number[] = [];
  const endMs = performance.now() + Number(seconds) * 1000;
  await Promise.all(Array.from({ length: CALLERS }, () => callUntil(endMs, latenciesMs)));
  console.log(`round ${++round}: ${latenciesMs.length / Number(seconds)} ${percentile(latenciesMs, 99)}`);
}
