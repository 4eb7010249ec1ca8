// Loaded with --import, it prints each route that the program gives to Fastify.
import { subscribe } from 'node:diagnostics_channel';

subscribe('fastify.initialization', ({ fastify }) => {
  fastify.addHook('onRoute', ({ method, url }) => {
    for (const each of [method].flat()) console.log(`ROUTE ${each} ${url}`);
  });
});
