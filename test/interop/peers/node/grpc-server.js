// A grpc-js server that registers itself and stops gracefully. Messages are plain bytes, and answers begin with its name.
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import { register } from '../../../../dist/client/index.js';

const [name, registry] = process.argv.slice(2);
const same = (bytes) => bytes;
const method = (path, requestStream, responseStream) => ({
  path,
  requestStream,
  responseStream,
  requestDeserialize: same,
  responseSerialize: same,
});
const signed = (bytes) => Buffer.from(`${name}:${bytes}`);

const server = new grpc.Server();
server.addService(
  {
    get: method('/shop.Orders/Get', false, false),
    list: method('/shop.Orders/List', false, true),
    add: method('/shop.Orders/Add', true, false),
    chat: method('/shop.Orders/Chat', true, true),
    fail: method('/shop.Orders/Fail', false, false),
    wait: method('/shop.Orders/Wait', false, true),
    check: method('/grpc.health.v1.Health/Check', false, false),
  },
  {
    get(call, done) {
      const trailers = new grpc.Metadata();
      for (const tag of call.metadata.get('tag-bin')) trailers.add('tag-bin', tag);
      trailers.set('left-ms', String(call.getDeadline() - Date.now()));
      done(null, signed(call.request), trailers);
    },
    list(call) {
      for (const part of String(call.request)) call.write(signed(part));
      call.end();
    },
    add: async (call, done) => done(null, signed(Buffer.concat(await call.toArray()))),
    chat: (call) => call.on('data', (bytes) => call.write(signed(bytes))).on('end', () => call.end()),
    fail: (_call, done) => done({ code: grpc.status.NOT_FOUND, details: 'no such order: ü' }),
    wait(call) {
      call.on('cancelled', () => console.log(`cancelled ${call.request}`));
      if (String(call.request) === 'begun') call.write(signed(''));
    },
    check: (_call, done) => done(null, Buffer.from([8, 1])),
  },
);
const port = await promisify(server.bindAsync).call(
  server,
  '127.0.0.1:0',
  grpc.ServerCredentials.createInsecure(),
);
const registration = registry && (await register({ registry, service: 'orders', host: '127.0.0.1', port }));
console.log(`listening on ${port}`);

process.once('SIGTERM', async () => {
  if (registration) await registration.close();
  server.tryShutdown(() => process.exit(0));
});
