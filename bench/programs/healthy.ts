// Answers 200 on each of the ports that it is given.
import { createServer } from 'node:http';

for (const port of process.argv.slice(2)) {
  createServer((_request, response) => response.end('ok')).listen(Number(port), '127.0.0.1');
}
