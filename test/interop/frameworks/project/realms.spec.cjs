require('waypost/fastify');
require('./realms.cjs')(require('waypost/client'), require('waypost/registry'), require('waypost/gateway'));
