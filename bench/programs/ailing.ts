// One instance for the cluster's storm: `ailing.js REGISTRIES SERVICE ID LEASE`. SIGUSR2 flips its health.
import { createServer } from 'node:http';
import { register } from '../../client/index.js';

const [registries = '', service = '', id = '', lease = ''] = process.argv.slice(2);
let isHealthy = true;
process.on('SIGUSR2', () => {
  isHealthy = !isHealthy;
  console.log(`healthy: ${isHealthy}`);
});

const server = createServer((_request, response) => response.end('done')).listen(0, '127.0.0.1');
const registry = { url: registries.split(','), requestTimeout: '1s' };
const registering = register({
  registry,
  service,
  id,
  server,
  lease,
  health: () => isHealthy,
  healthInterval: 200,
});
process.once('SIGTERM', async () => {
  await (await registering).close();
  server.close();
});
console.log('healthy: true');
