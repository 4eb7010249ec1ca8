// One instance for the drills: `service.js REGISTRY SERVICE ID`. On SIGTERM it drains, and then prints the
// number of each request that it received.
import { createServer } from 'node:http';
import { register } from '../../client/index.js';

const USUAL_MS = 5;
const SLOW_MS = 50 * USUAL_MS;

const [registry, service = '', id = ''] = process.argv.slice(2);
const delivered: string[] = [];
let mode = 'healthy';

const server = createServer((request, response) => {
  const [, resource, value = ''] = (request.url ?? '').split('/');
  request.resume();
  response.setHeader('x-instance', id);
  if (resource === 'mode') {
    mode = value;
    response.end();
    return;
  }
  if (resource === 'upload') {
    request.on('end', () => response.end());
    return;
  }
  delivered.push(value);
  if (/^\d+$/.test(mode)) response.writeHead(Number(mode)).end();
  else if (mode === 'flaky' && delivered.length % 3 === 0) response.writeHead(500).end();
  else setTimeout(() => response.end('done'), mode === 'slow' ? SLOW_MS : USUAL_MS);
});

await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
const registration = await register({ registry, service, id, server });

process.once('SIGTERM', async () => {
  await registration.close();
  server.close(() => console.log(`delivered [${delivered.join()}]`));
});
console.log(`serving ${JSON.stringify(server.address())}`);
