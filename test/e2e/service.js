// A plain node:http service that registers itself. It prints a line when a caller abandons /slow.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { register } from 'waypost/client';

const [registry, id] = process.argv.slice(2);

const server = createServer((request, response) => {
  if (request.url === '/slow') response.on('close', () => console.log('abandoned'));
  else response.end(id);
});
await once(server.listen(0, '127.0.0.1'), 'listening');
await register({ registry, service: 'orders', id, port: server.address().port, lease: '3s' });
