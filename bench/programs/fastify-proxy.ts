// The peer: @fastify/http-proxy as its README sets it up, before one fixed upstream.
import proxy from '@fastify/http-proxy';
import { fastify } from 'fastify';

const [port, upstream = ''] = process.argv.slice(2);

const app = fastify();
await app.register(proxy, { upstream, prefix: '/shop' });
await app.listen({ host: '127.0.0.1', port: Number(port) });
