// A service that registers itself and stops gracefully, the same against Waypost and against Eureka.
import { createServer } from 'node:http';
import { register } from '../../client/index.js';

const [registry = '', port, lease] = process.argv.slice(2);

const server = createServer((_request, response) => response.end('ok'));
server.listen(Number(port), '127.0.0.1');
const registration = await register({
  registry,
  service: 'shop',
  host: '127.0.0.1',
  port: Number(port),
  lease,
});
console.log('ready');

process.once('SIGTERM', async () => {
  await registration.close();
  server.close();
});
