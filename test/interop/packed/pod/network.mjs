// Loaded before each Node program of a simulated pod. In place of a network of its own, the pod has one
// loopback address, which stands for its 0.0.0.0 and its 127.0.0.1. Names resolve from a folder, and never by DNS.
import dns from 'node:dns';
import { appendFileSync, readFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import net from 'node:net';
import os from 'node:os';
import { join } from 'node:path';

const { POD_ADDRESS, POD_NAME, POD_LISTENERS, POD_HOSTS } = process.env;
const { listen } = net.Server.prototype;
const { connect } = net.Socket.prototype;

net.Server.prototype.listen = function (options, ...rest) {
  if (options.path !== undefined) return listen.call(this, options, ...rest);
  appendFileSync(POD_LISTENERS, `${options.host}:${options.port}\n`);
  return listen.call(this, { ...options, host: POD_ADDRESS }, ...rest);
};

net.Socket.prototype.connect = function (...args) {
  const [options] = args.flat();
  if (options.host === '127.0.0.1') options.host = POD_ADDRESS;
  if (options.path == null) options.localAddress ??= POD_ADDRESS;
  return connect.apply(this, args);
};

dns.lookup = (name, options, callback = options) => {
  try {
    const address = net.isIP(name) ? name : readFileSync(join(POD_HOSTS, name), 'utf8');
    process.nextTick(callback, null, options.all ? [{ address, family: 4 }] : address, 4);
  } catch {
    process.nextTick(
      callback,
      Object.assign(new Error(`getaddrinfo ENOTFOUND ${name}`), { code: 'ENOTFOUND' }),
    );
  }
};

os.hostname = () => POD_NAME;
syncBuiltinESMExports();
